"""The customers who were forgotten. The warehouse keeps a salted digest of each id, and never the id."""

import ast
import hashlib
import re
import secrets
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from bmp_core.base.arrays import Bools
from bmp_core.base.text import sql_literal
from bmp_core.warehouse.database import open_duckdb
from bmp_core.warehouse.ledger import Entry, Ledger
from bmp_core.warehouse.parts import read_part
from bmp_core.warehouse.schema import STORED

_QUOTED = re.compile(r"""(?<!\w)(?=('(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*"))""")  # they may overlap
_BATCH = 2**19


@dataclass(frozen=True)
class Forgotten:
    salt: str = field(default_factory=lambda: secrets.token_hex(16))
    digests: frozenset[str] = frozenset()

    @classmethod
    def of(cls, ledger: Ledger) -> "Forgotten":
        latest = next(iter(ledger.parts["forgotten"].values()), None)
        if latest is None:
            return cls()
        rows = read_part(ledger.layout, latest)
        return cls(rows["salt"][0].as_py(), frozenset(rows["digest"].to_pylist()))

    def __bool__(self) -> bool:
        return bool(self.digests)

    def __contains__(self, customer: str) -> bool:
        return self._digest(customer) in self.digests

    def with_customers(self, customers: Iterable[str]) -> "Forgotten":
        return Forgotten(self.salt, self.digests.union(map(self._digest, customers)))

    def table(self) -> pa.Table:
        columns = {"salt": [self.salt] * len(self.digests), "digest": sorted(self.digests)}
        return pa.table(columns, pa.schema(STORED["forgotten"]))

    def among(self, customers: pa.Array | pa.ChunkedArray) -> Bools:
        """For each id, whether it was forgotten."""
        found = np.zeros(len(customers), dtype=bool)
        if not self:
            return found
        hashed = f"sha256({sql_literal(self.salt)} || customer)"
        query = f"SELECT position FROM customers SEMI JOIN forgotten ON {hashed} = digest"
        with open_duckdb() as connection:
            connection.register("forgotten", self.table())
            for first in range(0, len(customers), _BATCH):
                batch = customers[first : first + _BATCH].cast(pa.large_string())
                positions = np.arange(first, first + len(batch))
                connection.register("customers", pa.table({"customer": batch, "position": positions}))
                found[connection.execute(query).fetchnumpy()["position"]] = True
        return found

    def without(self, members: pa.Table) -> pa.Table:
        found = self.among(members["customer"])
        return members.filter(~found) if found.any() else members

    def redacted(self, entry: Entry) -> Entry:
        """Without the ids that its texts quote, as a warning about a row does, or a query in the settings."""
        if not self:
            return entry
        lists = {
            key: list(map(self._redact, entry[key])) for key in ("warnings", "assumptions") if entry[key]
        }
        texts = {key: self._redact(entry[key], "'") for key in ("message", "settings") if entry[key]}
        return entry | lists | texts

    def _redact(self, text: str, marks: str = "'\"") -> str:
        for token in _QUOTED.findall(text):
            try:
                if token[0] in marks and (ast.literal_eval(token) if "\\" in token else token[1:-1]) in self:
                    text = text.replace(token, "'(forgotten)'")
            except (SyntaxError, ValueError):
                continue
        return text

    def _digest(self, customer: str) -> str:
        return hashlib.sha256((self.salt + customer).encode(errors="surrogatepass")).hexdigest()
