import gzip
import unicodedata
from math import inf

import pytest

import oftcore
from oftcore import InvalidProblem
from tests.oftcore.formats.same import edges_of, supplies_of

EDGES = "source,target,cost,capacity\nZürich,Genève,1.5,3000\nGenève,São Paulo,-1250.25,\n"
NODES = "node,supply\nZürich,4\nSão Paulo,-4\n"


@pytest.fixture
def read(tmp_path):
    def read(edges=EDGES, nodes=NODES, **keywords):
        for name, content in (("edges", edges), ("nodes", nodes)):
            (tmp_path / f"{name}.csv").write_bytes(
                content if isinstance(content, bytes) else content.encode()
            )
        return oftcore.read(tmp_path, **keywords)

    return read


def continental(text):
    return text.replace(",", ";").replace(".", ",")


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize(
    "change",
    [
        str,
        str.rstrip,
        *(
            lambda text, encoding=encoding: text.encode(encoding)
            for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        continental,
        lambda text: "sep=;\n" + continental(text).replace("3000", "3.000").replace("1250", "1.250"),
        lambda text: continental(text).replace("1250", "1\u00a0250").replace("-", "\u2212"),
        lambda text: text.replace("3000", '"3,000"').replace("-1250.25", '"($1,250.25)"'),
        lambda text: text.replace(",", ";"),
        lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace(",", " , "),
        lambda text: text.replace(",Genève", ', "Genève"'),
        lambda text: text.replace("\n", ",\n"),
        lambda text: text.replace("\n", ",\n", 1),
        lambda text: text.replace("\n", ",\n").replace(",\n", "\n", 1),
        lambda text: text.replace("\n", "\n\n,,,\n  \n"),
        lambda text: text.replace(",\n", ",NULL\n"),
        lambda text: text.replace(",\n", ",inf\n"),
        lambda text: 'Cost from source to target,,,\n"Made in May; by node"\n\n' + text,
        lambda text: "# " + text,
        lambda text: text.replace("1.5", "\uff11\uff0e\uff15").replace("cost", "cost\uff08EUR\uff09"),
        lambda text: text.replace("\n", ',"two\nlines"\n'),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_spellings_of_one_table(read, change):
    problem = read(change(EDGES), change(NODES))
    assert edges_of(problem) == [
        ("Zürich", "Genève", 1.5, 3000, 0),
        ("Genève", "São Paulo", -1250.25, inf, 0),
    ]
    assert supplies_of(problem) == {"Genève": 0, "São Paulo": -4, "Zürich": 4}


def test_two_spellings_of_an_accent_are_one_node(read):
    assert supplies_of(read(nodes=unicodedata.normalize("NFD", NODES))) == supplies_of(read())


@pytest.mark.parametrize(
    ("written", "ids"),
    [
        ("7,-2", [7, -2]),
        (f"7,{2**64 - 1}", [7, 2**64 - 1]),
        ("7.0,2.000000e+01", [7, 20]),
        ("7,007", ["7", "007"]),
        ("7,0x7", ["7", "0x7"]),
        ("1.1,1.10", ["1.1", "1.10"]),
        ("NA,DE", ["NA", "DE"]),
    ],
)
def test_ids_are_integers_only_if_all_are(read, written, ids):
    problem = read(f"source,target,cost\n{written},1\n", f"node,supply\n{ids[0]},3\n")
    assert supplies_of(problem) == {ids[0]: 3, ids[1]: 0}


def test_na_is_a_name_if_two_columns_have_it(read):
    problem = read("from,to,cost\nNA,7,1\n", "node,supply\nNA,3\n7,-3\n")
    assert supplies_of(problem) == {"NA": 3, "7": -3}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["", '""', "Unnamed: 0", "index"])
def test_the_ids_may_be_an_index_with_no_name(read, name):
    edges = f"{name},source,target,cost\n0,1,0,2\n"
    assert supplies_of(read(edges, f"{name},demand\n1,-3\n0,3\n")) == {0: -3, 1: 3}
    assert supplies_of(read(edges, f"{name},node,demand\n0,1,-3\n1,0,3\n")) == {0: -3, 1: 3}
    with pytest.warns(UserWarning, match="the index was taken as the node, and not 'site'"):
        read(edges, f"{name},site,demand\n0,1,-3\n1,0,3\n")


def test_whole_numbers_keep_their_digits(read):
    problem = read(
        f"source,target,cost,capacity\n1,2,{2**60 + 1}.00,inf\n1,2,1,{2**60 + 1}\n", "node,supply\n"
    )
    assert edges_of(problem) == [(1, 2, 2**60 + 1, inf, 0), (1, 2, 1, 2**60 + 1, 0)]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,2,,4", "line 6, column 'Cost': the value is missing; to forbid the edge, give the cost inf"),
        ("1,NA,3,4", "line 6, column 'to': 'NA' is no node id"),
        ("1,2,NaN,4", "line 6, column 'Cost': the value is NaN"),
        ("1,2,3,nan", "line 6, column 'cap': the value is NaN"),
        ("1,2,3,#N/A", "line 6, column 'cap': '#N/A' is not a number"),
        ("1,2,3%,4", "line 6, column 'Cost': '3%' is not a number"),
        ("1,2,$3,4\n1,2,€3,4", r"line 6, column 'Cost': '\$3' is not a number"),
        (",2,3,4", "line 6, column 'from': the node id is missing"),
        ("1,#REF!,3,4", "line 6, column 'to': '#REF!' is no node id"),
        ("1,1.23457E+15,3,4", "line 6, column 'to': .* a spreadsheet has rounded"),
        ('1000,"1,000",3,4', "line 6, column 'to': '1,000' and '1000' look like one node"),
        ("1,2,3", "line 6: expected 4 fields and found 3"),
        ("1,2,3,5,4", "line 6: expected 4 fields and found 5"),
        ('1,2,3,"4\n1,2,3,4', "line 6: a quote is never closed"),
        ('1,2,"1,500",4', "line 6, column 'Cost': '1,500' is ambiguous"),
        ('1,2,"1,5",4.5', "line 6, column 'Cost': '1,5' is not a number in a file whose decimal mark is '.'"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(read, row, message):
    with pytest.raises(InvalidProblem, match=rf"edges\.csv, {message}"):
        read(f"Title\nfrom,to,Cost,cap\n\n1,2,3,4\n,,,\n{row}\n", "node,supply\n")


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ("", "the file is empty"),
        ("1,2,3\n", "line 1: no column is named source"),
        (
            "Title\nsource,target,price\n",
            "line 2: no column is named cost or weight; the columns are 'source'",
        ),
        ("source,target,cost,cost\n", "'cost' and 'cost'"),
        ("source,target,cost\n1,2,1,5\n", "line 2: expected 3 fields and found 4"),
        (b"PK\x03\x04\x14\0\0\0\x08 a workbook", "the file is not text"),
        (EDGES.encode("utf-16")[:-1], "the file is damaged or cut short"),
    ],
)
def test_files_that_are_no_table(read, edges, message):
    with pytest.raises(InvalidProblem, match=rf"edges\.csv.*{message}"):
        read(edges)


def test_a_keyword_settles_an_ambiguous_mark(read):
    edges = "source;target;cost\n1;2;1.500\n"
    with pytest.raises(InvalidProblem, match="ambiguous"):
        read(edges)
    assert (read(edges, decimal=".").cost[0], read(edges, decimal=",").cost[0]) == (1.5, 1500)


def test_a_code_page_is_never_guessed_silently(read, recwarn):
    read(nodes="node,supply,note\na,0,Москва\n".encode("cp1251"))
    assert not [each for each in recwarn if "1252" in str(each.message)]
    read(EDGES.encode("cp1252"))
    assert any("read as Windows-1252, which gives the id 'Zürich'" in str(each.message) for each in recwarn)
    cyrillic = "node,supply\nМосква,1\n".encode("cp1251")  # noqa: RUF001
    with pytest.raises(InvalidProblem, match=r"nodes\.csv, line 2, column 'node': the file is not UTF-8"):
        read(nodes=cyrillic)
    assert supplies_of(read(nodes=cyrillic, encoding="cp1251"))["Москва"] == 1


def test_parts_and_other_extensions(tmp_path):
    (tmp_path / "edges.csv").mkdir()
    for name, text in {
        "0.csv": "src,dst,cost\n1,2,3\n",
        "1.csv": "",
        "2.csv": "src,dst,cost\n2,3,4\n",
    }.items():
        (tmp_path / "edges.csv" / name).write_text(text)
    (tmp_path / "Nodes.TSV").write_text("node\tdemand\n3\t1\n")
    problem = oftcore.read(tmp_path)
    assert edges_of(problem) == [(1, 2, 3, inf, 0), (2, 3, 4, inf, 0)]
    assert supplies_of(problem) == {1: 0, 2: 0, 3: -1}
