import codecs
import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bmp_core.base.errors import InputError
from bmp_core.tables import TableSettings, read_table
from bmp_core.tables.formats import delimited

CLEAN = "state,next_state,amount\n007,NA,1.5\n1E5,Größe,-2\n"
ROWS = [("007", "NA", 1.5), ("1E5", "Größe", -2.0)]


def read(tmp_path, content, **options):
    (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(
        "t.csv", ("state", "next_state", "amount"), folder=tmp_path, settings=TableSettings(**options)
    )


def rows_of(table):
    columns = table.text("state").to_pylist(), table.text("next_state").to_pylist(), table.numbers("amount")
    table.faults.check()
    return list(zip(*columns, strict=True))


def faults(tmp_path, content, **options):
    with pytest.raises(InputError) as caught:
        rows_of(read(tmp_path, content, **options))
    return [str(fault) for fault in caught.value.faults]


SAVED = {
    "clean": CLEAN,
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": CLEAN.encode("cp1252"),
    "separate accents": CLEAN.replace("ö", "o\u0308"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "padded with zeros": CLEAN + "\0" * 300,
    "old mac": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 1),
    "no last line end": CLEAN.rstrip(),
    "header as words": CLEAN.replace("state,next_state,amount", " STATE ,Next State,Amount\xa0"),
    "header as camel case": CLEAN.replace("next_state", "NextState"),
    "titles": '"Offers,\nspring"\n\nState,all\n,,\n' + CLEAN,
    "title with a stray quote": '27" screens\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "closing separators": CLEAN.replace("\n", ",\n"),
    "closing separators below the header": CLEAN.replace("5\n", "5,\n").replace("2\n", "2,\n"),
    "one closing separator": CLEAN.replace("1.5", "1.5,"),
    "spaces and quotes": 'state, next_state, amount\n "007", "NA", 1.5\n1E5 , Größe, "-2"\n',
    "extra columns": ',note,amount,next_state,state\n0,"a, b\nc",1.5,NA,007\n1,,-2,Größe,1E5\n',
    "an address": 'state,next_state,amount,a,b\n007,NA,1.5,"Flat 2\n1 High St, Leeds, UK",\n1E5,Größe,-2,,\n',
    "short rows": "state,next_state,amount,note,more\n007,NA,1.5\n1E5,Größe,-2,x\n",
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_gives_the_clean_rows_however_it_is_saved(tmp_path, way):
    assert rows_of(read(tmp_path, SAVED[way])) == ROWS


@pytest.mark.parametrize(
    ("page", "labels"),
    [
        ("cp1252", ["café", "5 €"]),
        ("cp1252", ["Bäcker", "niño", "São João", "20 °C"]),
        ("cp1250", ["Łódź", "młodzież"]),
        ("cp1250", ["Příbram", "žluťoučký"]),
        ("cp1251", ["Москва", "молодые семьи"]),
        ("cp1253", ["Αθήνα", "νέες οικογένειες"]),
        ("cp1254", ["İstanbul", "öğrenci"]),
        ("cp932", ["東京", "若い家族", "購入する"]),
        ("gbk", ["北京", "年轻家庭", "购买"]),
        ("cp949", ["서울", "젊은 가족", "구매"]),
    ],
)
def test_a_code_page_is_recognised_and_named(tmp_path, page, labels):
    text = "state,next_state,amount\n" + "".join(f"{label},x,1\n" for label in labels)
    table = read(tmp_path, text.encode(page))
    assert list(table.labels("state").names) == labels
    assert page in table.faults.warnings[0]


def test_a_doubtful_code_page_needs_the_setting(tmp_path):
    content = "state,next_state,amount\ns,x,1\n购买,x,1\n".encode("gbk")
    [fault] = faults(tmp_path, content)
    assert fault.startswith("t.csv, row 3: ")
    assert "'购买' (gbk)" in fault
    assert "tables.encoding" in fault
    assert rows_of(read(tmp_path, content, encoding="gbk"))[1][0] == "购买"
    assert rows_of(read(tmp_path, CLEAN, encoding="gbk")) == ROWS


def test_one_stray_byte_does_not_garble_a_utf8_file(tmp_path):
    [fault] = faults(tmp_path, CLEAN.encode() + "café,x,1\n".encode("cp1252"))
    assert fault.startswith("t.csv, row 4: 'caf\ufffd' is not UTF-8")


def test_rows_are_numbered_as_a_spreadsheet_shows_them(tmp_path):
    text = 'Title\n\nstate,next_state,amount,note\na,b,1,"two\nlines"\n\na,b,x\na,b,1,\na,b,y,\n'
    assert faults(tmp_path, text) == [
        "t.csv, row 6: amount 'x' is not a finite number",
        "t.csv, row 8: amount 'y' is not a finite number",
    ]


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        ("", "t.csv: the file is empty"),
        ("state,next_state,amount\n", "t.csv: the table has a header and no rows"),
        ("state,next_state,amount", "t.csv: the table has a header and no rows"),
        (
            "state;to;amount\na;b;1\n",
            "t.csv, row 1: the header lacks 'next_state'; it has 'state', 'to', 'amount'",
        ),
        ("state,next_state,amount,Amount\n", "t.csv, row 1: the header has two columns named 'amount'"),
        (CLEAN + "a,b,1,5\n", "t.csv, row 4: the row has more cells than the header"),
        (
            "state,next_state,amount\na,b,1,5\na,b,2,\n",
            "t.csv, row 2: the row has more cells than the header",
        ),
        ("state,next_state,amount,note\na,b,1,\na,b,1,5,\n", "t.csv, row 3: the row has more cells"),
        ('state,next_state,amount,note\na,b,1,"oops\nc,d,2,\n', "t.csv, row 2: a quote opens here"),
        ('state,next_state,amount\na,"b,1\nc,d,2\ne,f,3\n', "t.csv, row 2: a quote opens here"),
        ('state,next_state,amount,note\na,b,1,"oops\nc,d,2', "t.csv, row 2: a quote opens here"),
        ('state,next_state,amount,note\na,b,1,"27\nc,d,2,32"\n', "t.csv, row 2: a quote opens here"),
        (CLEAN + "Exported by Sam\n", "t.csv, row 4: the last row holds only 'Exported by Sam'"),
        (CLEAN + "Total,all,-0.5\n", "t.csv, row 4: 'Total' looks like a total"),
        (CLEAN + ",b,1\n", "t.csv, row 4: state is empty"),
        (b"\x1f\x8b\x08\x00", "t.csv: cannot be unpacked"),
        (CLEAN.encode("utf-16")[:-1], "t.csv: the text is not valid utf-16"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(tmp_path, content, fault):
    [found] = faults(tmp_path, content)
    assert found.startswith(fault)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (CLEAN + "Total,,-0.5\n", "t.csv, row 4: skipped, as it holds a total"),
        (
            CLEAN.replace("1E5", "\ufeffState,Next State,amount\n1E5"),
            "t.csv, row 3: skipped, as it holds the header",
        ),
        (
            "state,next_state,amount,note\n007,NA,1.5,\n,,,hi\n1E5,Größe,-2,\n",
            "t.csv, row 3: skipped, as it holds no",
        ),
    ],
)
def test_no_row_is_dropped_in_silence(tmp_path, text, warning):
    table = read(tmp_path, text)
    assert rows_of(table) == ROWS
    assert table.faults.warnings[0].startswith(warning)


def test_a_long_list_of_faults_is_cut_and_counted(tmp_path):
    found = faults(tmp_path, CLEAN + "a,b,x\n" * 1500)
    assert len(found) == 11
    assert found[-1] == "t.csv: ... and 1,490 more like the last"


def test_a_quote_that_swallows_whole_blocks_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK", 400)
    [fault] = faults(tmp_path, CLEAN + '"' + "a,b,1\n" * 500)
    assert fault.startswith("t.csv, row 4: a quote opens here")


def test_blocks_join_into_one_table(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK", 400)
    rows = [(f"s{i % 37}", f"t{i}", i / 4) for i in range(500)]
    lines = [f"{a},{b},{amount}{',' * (i % 50 == 7)}\n" for i, (a, b, amount) in enumerate(rows)]
    table = read(tmp_path, "Title\nstate,next_state,amount\n" + "".join(lines))
    assert rows_of(table) == rows
    assert table.labels("state").names == tuple(f"s{i}" for i in range(37))
    assert [table.where(row)[1] for row in range(500)] == list(range(3, 503))


LABELS = st.text(alphabet='ab07 ,;"\té藩=+', min_size=1, max_size=6).filter(lambda text: text == text.strip())


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(LABELS, LABELS, st.integers(-(10**8), 10**8).map(lambda n: n / 100)), min_size=1, max_size=5
    ),
    st.sampled_from(",;\t"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_a_csv_writer_saves_is_read_back(tmp_path_factory, rows, separator, line_end, encoding):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=line_end).writerows(
        [("state", "next_state", "amount"), *rows]
    )
    assert rows_of(read(tmp_path_factory.mktemp("csv"), text.getvalue().encode(encoding))) == rows


@settings(max_examples=100)
@given(st.integers(0, len(CLEAN)), st.binary(max_size=6) | st.text('",;\n\r\0 1', max_size=6).map(str.encode))
def test_damage_is_read_or_refused_and_never_a_crash(tmp_path_factory, place, damage):
    content = CLEAN.encode()[:place] + damage + CLEAN.encode()[place:]
    try:
        table = read(tmp_path_factory.mktemp("csv"), content)
        assert len(rows_of(table)) + len(table.faults.warnings) >= 2
    except InputError as error:
        assert all(fault.place == "t.csv" for fault in error.faults)
