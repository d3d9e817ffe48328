"""What `campaign.toml` may say."""

from collections.abc import Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, field_validator, model_validator

from bmp_core.base import limits
from bmp_core.base.validation import Section, changed
from bmp_core.campaign.guards import GuardSettings
from bmp_core.estimation.settings import FitSettings
from bmp_core.journeys.basket import BasketJourney
from bmp_core.journeys.decision import DecisionJourney
from bmp_core.journeys.events import EventsJourney
from bmp_core.journeys.loyalty import LoyaltyJourney
from bmp_core.journeys.map import MapJourney
from bmp_core.journeys.table import TableJourney
from bmp_core.model.objective import ChoiceModel, ObjectiveKind
from bmp_core.model.problem import Style
from bmp_core.model.settings import AnalysisSettings, SolverSettings
from bmp_core.tables import TableSettings
from bmp_core.tables.settings import Label, LabelList, NumberOrTable, SourceSettings, TableSource
from bmp_core.warehouse.settings import WarehouseSettings

_SOURCES = ("rewards", "weights", "reluctance", "purchases", "orders", "responses")
# The keys that name a table, by section.
TABLE_KEYS = {
    "journey": ("transitions", "neighbours", "regions", "events"),
    "customers": ("features", *_SOURCES, "pull", "shown", "members", "sizes", "noise"),
    "offers": ("caps",),
    "objective": ("earnings",),
}
_ANY_SOURCE = f"{', '.join(_SOURCES[:-1])} and {_SOURCES[-1]}"
_FEATURED = ("weights", "purchases", "orders")  # the sources that put a price on features
_FITS_NOISE = ("purchases", "orders", "responses", "shown")
_PARTNERS = {
    "features": _FEATURED,
    "feature_columns": _FEATURED,
    "pull": ("reluctance",),
    "members": ("purchases", "orders", "events"),
    "shown": ("events",),
}
_JOURNEY_NEEDED = {"reluctance": "basket", "responses": "decision"}
_CONSTRAINTS = {"budget": ObjectiveKind.BUDGET, "conversion": ObjectiveKind.ASSURED}


def _at_least(least: float) -> AfterValidator:
    """For a setting that is a sum of money, or a table whose cells are checked as it is read."""

    def check(value: object) -> object:
        if isinstance(value, float) and not least <= value <= limits.MONEY:
            raise ValueError(f"should be between {least:g} and {limits.MONEY:g}, not {value}")
        return value

    return AfterValidator(check)


class CustomerSettings(Section):
    rewards: TableSource | None = None
    features: TableSource | None = None
    feature_columns: LabelList | None = Field(default=None, min_length=1)
    weights: TableSource | None = None
    reluctance: TableSource | None = None
    pull: TableSource | None = None
    purchases: TableSource | None = None
    orders: TableSource | None = None
    responses: TableSource | None = None
    shown: TableSource | None = None
    members: TableSource | None = None
    sizes: TableSource | None = None
    horizon: int = Field(default=1, ge=1, le=limits.HORIZON)
    noise: Annotated[NumberOrTable, _at_least(limits.LEAST_NOISE)] | None = None

    @property
    def source(self) -> str:
        """The key of the table that gives the rewards. Without any other, that is the journey's own log."""
        return next((key for key in _SOURCES if getattr(self, key)), "events")

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        sources = [key for key in _SOURCES if getattr(self, key)]
        if len(sources) > 1:
            raise ValueError(f"set one of {_ANY_SOURCE}, not {' and '.join(sources)}")
        for key, owners in _PARTNERS.items():
            if getattr(self, key) and sources and self.source not in owners:
                raise ValueError(f"{key} goes with {' or '.join(owners)}, not with {self.source}")
        if self.noise and (fitted := [key for key in _FITS_NOISE if getattr(self, key)]):
            raise ValueError(
                f"noise is fitted to customers.{fitted[0]}, together with the rewards; remove it"
            )
        return self


class OfferSettings(Section):
    margin: float = Field(default=0.01, ge=limits.LEAST_MARGIN, le=limits.MONEY)
    style: Style = Style.MENU
    step: float | None = Field(default=None, ge=limits.LEAST_MARGIN, le=limits.MONEY)
    max: float | None = Field(default=None, ge=0)
    caps: TableSource | None = None
    leave_out: bool = False
    vary: tuple[Literal["audience", "period"], ...] = ()
    extrapolate: bool = False
    min_gain: float | None = Field(default=None, ge=0)  # over yesterday's offers, or they are kept

    @field_validator("vary", mode="before")
    @classmethod
    def _is_a_set(cls, vary: object) -> object:
        """Sorted, so that the order changes no fingerprint."""
        if isinstance(vary, str):
            return (vary,)
        return sorted(set(map(str, vary))) if isinstance(vary, list | tuple) else vary


class ObjectiveSettings(Section):
    kind: ObjectiveKind = ObjectiveKind.WORST_CASE
    periods: int | None = Field(default=None, ge=1, le=limits.PERIODS)
    value: float = Field(default=0.0, ge=0, le=limits.MONEY)
    earnings: Annotated[NumberOrTable, _at_least(-limits.MONEY)] | None = None
    budget: float | None = Field(default=None, ge=0, le=limits.MONEY)
    conversion: float | None = Field(default=None, gt=0, le=1)

    @model_validator(mode="after")
    def _has_what_its_kind_needs(self) -> Self:
        if self.model_fields_set and "kind" not in self.model_fields_set:
            raise ValueError('kind is missing: set it to "profit", "budget" or "assured"')
        for key, kind in _CONSTRAINTS.items():
            if self.kind is kind and getattr(self, key) is None:
                raise ValueError(f'{key} is missing, which kind = "{kind}" needs')
            if self.kind is not kind and getattr(self, key) is not None:
                raise ValueError(f'{key} goes with kind = "{kind}", and "{self.kind}" would not keep to it')
        if self.kind is ObjectiveKind.PROFIT and not {"value", "earnings"} & self.model_fields_set:
            raise ValueError('kind = "profit" needs value, the worth of a conversion, or earnings')
        return self


class CampaignSettings(Section):
    name: Label
    timezone: ZoneInfo = ZoneInfo("UTC")
    journey: Annotated[
        TableJourney | BasketJourney | MapJourney | LoyaltyJourney | DecisionJourney | EventsJourney,
        Field(discriminator="kind"),
    ]
    customers: CustomerSettings = CustomerSettings()
    offers: OfferSettings = OfferSettings()
    objective: ObjectiveSettings = ObjectiveSettings()
    solver: SolverSettings = SolverSettings()
    fit: FitSettings = FitSettings()
    guards: GuardSettings = GuardSettings()
    analysis: AnalysisSettings = AnalysisSettings()
    tables: TableSettings = TableSettings()
    warehouse: WarehouseSettings = WarehouseSettings()

    @model_validator(mode="before")
    @classmethod
    def _is_a_table_by_default(cls, keys: Any) -> Any:
        if isinstance(keys, Mapping) and isinstance(keys.get("journey"), Mapping):
            return {**keys, "journey": {"kind": "table", **keys["journey"]}}
        return keys

    @field_validator("timezone", mode="before")
    @classmethod
    def _is_a_zone(cls, zone: object) -> ZoneInfo:
        try:
            return ZoneInfo(str(zone))
        except (KeyError, OSError, ValueError):
            raise ValueError(f"{zone!r} is not a time zone such as 'Europe/Berlin'") from None

    @model_validator(mode="after")
    def _fits_the_journey(self) -> Self:
        kind, customers = self.journey.kind, self.customers
        if customers.source == "events" and kind != "events":
            raise ValueError(f"customers: set one of {_ANY_SOURCE}, as the source of rewards")
        if (needed := _JOURNEY_NEEDED.get(customers.source, kind)) != kind:
            raise ValueError(f'customers.{customers.source} needs journey.kind = "{needed}"')
        unused = customers.features or customers.feature_columns or customers.pull
        if customers.source == "events" and unused:
            raise ValueError("customers: the log gives the rewards, so features and pull have no part")
        if customers.source in _FEATURED and not customers.features and kind not in ("map", "loyalty"):
            raise ValueError(f"customers.features is missing: a {kind} journey has no features of its own")
        return self

    @model_validator(mode="after")
    def _fits_the_objective(self) -> Self:
        objective, offers = self.objective, self.offers
        if objective.kind.choice_model is ChoiceModel.BEST_ACTION:
            if self.customers.responses:
                raise ValueError('customers.responses needs objective.kind = "profit", "budget" or "assured"')
            if offers.vary:
                raise ValueError('offers.vary needs objective.kind = "profit", "budget" or "assured"')
            return self
        if objective.periods is None and self.journey.kind != "decision":
            raise ValueError("objective.periods is missing: the most choices that a customer makes")
        if isinstance(objective.earnings, float) and self.journey.kind != "loyalty":
            raise ValueError(
                "objective.earnings may be one number on a loyalty journey only; "
                "name a table of state, action and amount"
            )
        unfit = {
            f'offers.style = "{offers.style}"': offers.style is not Style.MENU,
            "offers.leave_out": offers.leave_out,
            "customers.horizon": self.customers.horizon > 1,
        }
        if refused := [key for key, is_set in unfit.items() if is_set]:
            raise ValueError(f'{refused[0]} goes with objective.kind = "worst_case", not "{objective.kind}"')
        return self

    def sources(self) -> dict[str, str | SourceSettings]:
        """The tables' sources as they are written, by key."""
        paths = {
            key: getattr(getattr(self, section), key, None)
            for section, keys in TABLE_KEYS.items()
            for key in keys
        }
        return {key: path for key, path in paths.items() if path and not isinstance(path, float)}

    def extra_columns(self, key: str) -> tuple[str, ...] | None:
        """Which extra columns of a table are features or covariates; None for every numeric one."""
        if key == "purchases":
            return self.fit.covariates
        return () if self.customers.rewards else self.customers.feature_columns

    def fingerprinted(self) -> dict[str, Any]:
        """The settings that can change what is published for the same parsed data."""
        unread: dict[str, Any] = {section: set(keys) for section, keys in TABLE_KEYS.items()}
        unread["journey"].add("targets")  # they are in the data, where their order does not count
        unread["solver"] = {"executable"}
        unread |= dict.fromkeys(("name", "timezone", "guards", "tables", "warehouse", "path"), True)
        # Without the defaults, a setting that a later release adds does not make every day new.
        return self.model_dump(mode="json", exclude=unread, exclude_defaults=True)


class Campaign(CampaignSettings):
    """A campaign's settings, and the file that they came from."""

    path: Path = Field(exclude=True)

    @property
    def folder(self) -> Path:
        return self.path.parent

    def today(self) -> date:
        return datetime.now(self.timezone).date()

    def override(
        self,
        *,
        method: str | None = None,
        style: str | None = None,
        engine: str | None = None,
        time_limit: float | None = None,
    ) -> Self:
        """The same campaign with the options of a command line; None leaves a setting as it is."""
        solver = changed(self.solver, method=method, engine=engine, time_limit=time_limit)
        return self.model_copy(update={"solver": solver, "offers": changed(self.offers, style=style)})
