import struct
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from adcs_ground.errors import InputError
from pipeline.archive.configuration import configuration_of
from pipeline.ingest import support_files
from pipeline.ingest.formats import read_tables
from pipeline.ingest.links.frames import Frames
from pipeline.ingest.packets.definition import decode_all
from pipeline.ingest.packets.xtce import Xtce
from pipeline.ingest.table import Account, Table, is_text
from pipeline.mission import load_mission
from tests.support.telemetry import START_UNIX, UNIX, packet, write_mission


def fixed(tag, value, attributes=""):
    return f"<{tag} {attributes}><FixedValue>{value}</FixedValue></{tag}>"


def dynamic(tag, name, slope=1, intercept=0):
    line = f'<LinearAdjustment slope="{slope}" intercept="{intercept}"/>'
    return f'<{tag}><DynamicValue><ParameterInstanceRef parameterRef="{name}"/>{line}</DynamicValue></{tag}>'


def dimensions(*ends):
    each = "".join(f"<Dimension>{fixed('StartingIndex', 0)}{end}</Dimension>" for end in ends)
    return f"<DimensionList>{each}</DimensionList>"


def integer(name, attributes="", inside="", after=""):
    encoding = f"<IntegerDataEncoding {attributes}>{inside}</IntegerDataEncoding>"
    return f'<IntegerParameterType name="{name}">{encoding}{after}</IntegerParameterType>'


def entry(name, inside="", tag="ParameterRefEntry"):
    return f'<{tag} parameterRef="{name}">{inside}</{tag}>'


def container(name, entries, base=None, rule="", attributes=""):
    based = (
        f'<BaseContainer containerRef="{base}"><RestrictionCriteria>{rule}</RestrictionCriteria>'
        "</BaseContainer>"
    )
    return (
        f'<SequenceContainer name="{name}" {attributes}>'
        f"<EntryList>{entries}</EntryList>{based if base else ''}</SequenceContainer>"
    )


def system(name, types, parameters, containers, inner=""):
    listed = "".join(
        f'<Parameter name="{one}" parameterTypeRef="{kind}"/>' for one, kind in parameters.items()
    )
    return (
        f'<SpaceSystem name="{name}"><TelemetryMetaData><ParameterTypeSet>{types}</ParameterTypeSet>'
        f"<ParameterSet>{listed}</ParameterSet><ContainerSet>{containers}</ContainerSet>"
        f"</TelemetryMetaData>{inner}</SpaceSystem>"
    )


def equals(name, value):
    return f'<Comparison parameterRef="{name}" value="{value}"/>'


# The header as Yamcs's own example writes it: an aggregate, with Booleans that are compared by label.
TYPES = (
    "".join(integer(f"u{bits}", f'sizeInBits="{bits}"') for bits in (3, 11, 16, 32))
    + integer("u8")
    + '<BooleanParameterType name="flag" zeroStringValue="No" oneStringValue="Yes">'
    + '<IntegerDataEncoding sizeInBits="1"/></BooleanParameterType>'
    '<AggregateParameterType name="id"><MemberList>'
    + '<Member name="version" typeRef="u3"/><Member name="tc" typeRef="flag"/>'
    '<Member name="second" typeRef="flag"/>'
    + '<Member name="apid" typeRef="u11"/></MemberList></AggregateParameterType>'
)
HEADER = container("Header", entry("id") + entry("rest"), attributes='abstract="true"')
OURS = f"<ComparisonList>{equals('id/second', 'Yes')}{equals('id.apid', '0x64')}</ComparisonList>"


def document(types="", entries=None, more="", inner=""):
    """The packet holds `v`, of the type `t`, unless other entries are given. `n` is a byte."""
    parameters = {"id": "id", "rest": "u32", "n": "u8", "v": "t", "w": "u8"}
    ours = container("Ours", entries or entry("v"), "Header", OURS)
    return system("Sat", TYPES + types, parameters, HEADER + ours + more, inner)


def decoded(text, *bodies, apid=100):
    path, account = Path("sat.xml"), Account()
    found = Frames.of([packet(apid, n, body) for n, body in enumerate(bodies)], None)
    part = decode_all(Xtce([(path, text)]), found.array, found.starts, found.sizes, path, account)
    return part.added_to(Table(path, {}, part.rows, account=account))


def values(table, name="v"):
    column = table.column(name)[1]
    return column.to_pylist() if is_text(column) else column.tolist()


def order_list(*order):
    return "<ByteOrderList>" + "".join(f'<Byte byteSignificance="{n}"/>' for n in order) + "</ByteOrderList>"


def calibrated(calibrator):
    return integer("t", inside=f"<DefaultCalibrator>{calibrator}</DefaultCalibrator>")


def spline(attributes=""):
    points = "".join(f'<SplinePoint raw="{x}" calibrated="{y}"/>' for x, y in ((20, 4), (10, 0), (40, 0)))
    return calibrated(f"<SplineCalibrator {attributes}>{points}</SplineCalibrator>")


def text_type(size):
    return (
        f'<StringParameterType name="t"><StringDataEncoding>{size}</StringDataEncoding></StringParameterType>'
    )


def floating(attributes=""):
    return f'<FloatParameterType name="t"><FloatDataEncoding {attributes}/></FloatParameterType>'


DOUBLED = '<PolynomialCalibrator><Term coefficient="2" exponent="1.0"/></PolynomialCalibrator>'
SCALARS = {
    "default size": (integer("t"), ["fe"], [254]),
    "default float": (floating(), ["3fc00000"], [1.5]),
    "1750A": (floating('encoding="MILSTD_1750A"'), ["50000004", "9fffff04"], [10, -12.000002]),
    "1.1's spelling": (integer("t", 'encoding="twosCompliment"'), ["fe"], [-2]),
    "ones": (integer("t", 'encoding="onesComplement"'), ["fe", "05"], [-1, 5]),
    "sign": (integer("t", 'encoding="signMagnitude"'), ["85", "05"], [-5, 5]),
    "BCD": (integer("t", 'encoding="packedBCD" sizeInBits="16"'), ["1234", "12f4"], [1234, np.nan]),
    "order list": (integer("t", 'sizeInBits="24"', order_list(0, 1, 2)), ["010203"], [0x030201]),
    "order list beside": (integer("t", 'sizeInBits="16"', after=order_list(0, 1)), ["0102"], [0x0201]),
    "order list, big": (integer("t", 'sizeInBits="16"', order_list(1, 0)), ["0102"], [0x0102]),
    "mixed order": (floating('byteOrder="2,3,0,1"'), ["c03f0000"], [1.5]),
    "spline": (spline(), ["0f", "14", "1e", "28", "32"], [2, 4, 2, 0, np.nan]),
    "steps": (spline('order="0"'), ["0f", "1e", "28"], [0, 4, 0]),
    "extrapolated": (spline('extrapolate="true"'), ["05", "32"], [-2, -2]),
    "postfix": (
        calibrated(
            "<MathOperationCalibrator><ThisParameterOperand/><ValueOperand>4</ValueOperand>"
            "<Operator>/</Operator></MathOperationCalibrator>"
        ),
        ["0a"],
        [2.5],
    ),
    "valid range": (
        integer("t", after='<ValidRange minInclusive="1" maxInclusive="9"/>'),
        ["09", "0a"],
        [9, np.nan],
    ),
    "base type": (
        calibrated(DOUBLED).replace('"t"', '"b"') + '<IntegerParameterType name="t" baseType="b"/>',
        ["04"],
        [8],
    ),
    "time": (
        '<AbsoluteTimeParameterType name="t"><Encoding scale="0.5" offset="7">'
        "<IntegerDataEncoding/></Encoding></AbsoluteTimeParameterType>",
        ["04"],
        [9],
    ),
}


@pytest.mark.parametrize("case", SCALARS)
def test_encodings_calibrators_and_the_schemas_defaults(case):
    types, bodies, expected = SCALARS[case]
    assert_allclose(values(decoded(document(types), *map(bytes.fromhex, bodies))), expected, rtol=1e-7)


ENUMERATED = (
    '<EnumeratedParameterType name="t"><IntegerDataEncoding/><EnumerationList>'
    '<Enumeration value="0" label="OFF"/>'
    '<Enumeration value="2" maxValue="5" label="ON"/></EnumerationList></EnumeratedParameterType>'
)


@pytest.mark.parametrize("with_text", [False, True])
def test_an_unlisted_enumeration_value_keeps_its_packet(with_text):
    text = document(ENUMERATED, entry("v") + entry("w") * with_text)
    if with_text:
        words = text_type(f"<SizeInBits>{fixed('Fixed', 8)}</SizeInBits>").replace('"t"', '"words"')
        text = text.replace(ENUMERATED, ENUMERATED + words).replace(
            '"w" parameterTypeRef="u8"', '"w" parameterTypeRef="words"'
        )
    assert values(decoded(text, *(bytes([n]) + b"a" * with_text for n in (0, 4, 9)))) == ["OFF", "ON", "9"]


@pytest.mark.parametrize(
    ("size", "bodies"),
    [
        (
            dynamic("Variable", "_yamcs_ignore").replace(
                "</Var", "<TerminationChar>2E</TerminationChar></Var"
            ),
            [b"-ab.\x07", b"-xyz.\x07"],
        ),
        (dynamic("Variable", "n", 8), [b"\x02ab\x07", b"\x03xyz\x07"]),
        ("<Variable><TerminationChar>00</TerminationChar></Variable>", [b"-ab\0\x07", b"-xyz\0\x07"]),
        ('<Variable><LeadingSize sizeInBitsOfSizeTag="8"/></Variable>', [b"-\x02ab\x07", b"-\x03xyz\x07"]),
        (f"<SizeInBits>{fixed('Fixed', -8)}</SizeInBits>", [b"-ab\x07", b"-xyz\x07"]),
    ],
)
def test_what_follows_a_text_of_varying_length(size, bodies):
    table = decoded(document(text_type(size), entry("n") + entry("v") + entry("w")), *bodies)
    assert (values(table), values(table, "w")) == (["ab", "xyz"], [7, 7])


def test_arrays_of_every_form():
    def array(of, sizes=""):
        return f'<ArrayParameterType name="t" arrayTypeRef="{of}">{sizes}</ArrayParameterType>'

    two_by_three, data = dimensions(fixed("EndingIndex", 1), fixed("EndingIndex", 2)), bytes(range(6))
    assert values(decoded(document(array("u8", two_by_three)), data)) == [[[0, 1, 2], [3, 4, 5]]]
    in_entry = entry("v", dimensions(fixed("EndingIndex", 2)), "ArrayParameterRefEntry")
    assert values(decoded(document(array("u16"), in_entry), data)) == [[0x1, 0x203, 0x405]]
    pair = (
        '<AggregateParameterType name="pair"><MemberList><Member name="a" typeRef="u8"/>'
        '<Member name="b" typeRef="u8"/></MemberList></AggregateParameterType>'
    )
    assert values(decoded(document(pair + array("pair"), in_entry), data), "v.b") == [[1, 3, 5]]
    repeated = entry("w", f"<RepeatEntry>{fixed('Count', 6)}</RepeatEntry>")
    assert values(decoded(document("", repeated), data), "w") == [list(data)]
    counted = document(array("u8", dimensions(dynamic("EndingIndex", "n", 1, -1))), entry("n") + entry("v"))
    assert_allclose(values(decoded(counted, b"\x01\x05", b"\x02\x06\x07")), [[5, np.nan], [6, 7]])


def test_locations_conditions_and_contexts():
    def at(bits, reference):
        return fixed("LocationInContainerInBits", bits, reference and f'referenceLocation="{reference}"')

    inner = container("Inner", entry("w", at(8, "containerStart")))
    entries = entry("v", at(56, "containerStart")) + entry("n", at(-16, ""))
    entries += (
        f'<ContainerRefEntry containerRef="Inner">{at(8, "previousEntry")}<IncludeCondition>'
        f"{equals('n', 1)}</IncludeCondition></ContainerRefEntry>"
    )
    match = (
        '<BooleanExpression><Condition><ParameterInstanceRef parameterRef="n"/>'
        "<ComparisonOperator>&gt;</ComparisonOperator><Value>0</Value></Condition>"
        "</BooleanExpression>"
    )
    context = (
        f"<ContextCalibratorList><ContextCalibrator><ContextMatch>{match}</ContextMatch>"
        f"<Calibrator>{DOUBLED}</Calibrator></ContextCalibrator></ContextCalibratorList>"
    )
    table = decoded(
        document(integer("t", inside=context), entries, inner), b"\x01\x05\x00\x09", b"\x00\x05\x00\x09"
    )
    assert_allclose([values(table, name) for name in "vnw"], [[10, 5], [1, 0], [9, np.nan]])


def test_nested_systems_with_qualified_references_and_one_name_used_twice():
    entries = entry("x") + entry("../Eps/x") + entry("/Sat/n")
    adcs = system("Adcs", "", {"x": "u16"}, container("Att", entries, "/Sat/Header", equals("../id/apid", 7)))
    text = document(inner=adcs + system("Eps", "", {"x": "/Sat/u8"}, ""))
    table = decoded(text, b"\x01\x02\x03\x04", apid=7)
    assert [values(table, name) for name in ("Adcs/x", "/Sat/Eps/x", "/Sat/n")] == [[0x102], [3], [4]]
    with pytest.raises(InputError, match="more than one field"):
        table.column("x")
    assert Xtce([(Path(), text)]).apids() == [7, 100]


def test_cosmos_gives_each_packet_a_root_and_only_the_wanted_one_must_be_readable():
    def packet_of(name, word, entries):
        base = container(
            f"{name}_Base", entry("word") + entry("rest") + entries, attributes='abstract="true"'
        )
        return base + container(name, "", f"{name}_Base", equals("word", word))

    odd = '<ParameterSegmentRefEntry parameterRef="v" sizeInBits="8"/>'
    containers = packet_of("EPS", 0x0807, odd) + packet_of("ADCS", 0x0864, entry("v"))
    text = system("SAT", TYPES, {"word": "u16", "rest": "u32", "v": "u16"}, containers)
    assert values(decoded(text, struct.pack(">H", 513))) == [513]
    assert (Xtce([(Path(), text)]).size(100), Xtce([(Path(), text)]).size(9)) == (8, None)
    with pytest.raises(InputError, match="container 'EPS': uses ParameterSegmentRefEntry"):
        decoded(text, b"ab", apid=7)


@pytest.mark.parametrize(
    ("types", "entries", "name"),
    [
        (integer("t", 'bitOrder="leastSignificantBitFirst"'), None, "bitOrder"),
        (integer("t", 'futureAttribute="1"'), None, "futureAttribute"),
        (integer("t", inside="<FromBinaryTransformAlgorithm/>"), None, "FromBinaryTransformAlgorithm"),
        (floating('encoding="IBM"'), None, "IBM"),
        (spline('order="2"'), None, "SplineCalibrator of order 2"),
        (
            integer("t"),
            entry("v", fixed("LocationInContainerInBits", 8, 'referenceLocation="containerEnd"')),
            "containerEnd",
        ),
        (integer("t"), entry("v", "<TimeAssociation/>"), "TimeAssociation"),
        (
            integer("t"),
            entry("v", "<IncludeCondition><CustomAlgorithm/></IncludeCondition>"),
            "CustomAlgorithm",
        ),
        (integer("t"), "<IndirectParameterRefEntry/>", "IndirectParameterRefEntry"),
    ],
)
def test_whatever_is_not_honoured_is_refused_by_name(types, entries, name):
    with pytest.raises(InputError, match=f"uses .*{name}.*not supported"):
        values(decoded(document(types, entries), bytes(4)))


def test_a_value_that_cannot_be_decoded_costs_only_its_own_field():
    table = decoded(document(floating('encoding="IBM"'), entry("v") + entry("w")), b"\0\0\0\0\x07")
    assert values(table, "w") == [7]
    assert "'v' was left out" in table.account.warnings[0]


def in_two_files(folder, definition, base="/Link/Header", more=()):
    link = system("Link", TYPES, {"id": "id", "rest": "u32"}, HEADER)
    rule = equals("../Link/id/apid", 100)
    files = {
        "b.xml": link,
        "a.xml": system("Adcs", "", {"t": "/Link/u32"}, container("Ours", entry("t"), base, rule)),
        "tm.bin": b"".join(packet(100, second, (START_UNIX + second).to_bytes(4)) for second in range(3)),
    }
    mission = load_mission(write_mission(folder, files | dict(more), f"{UNIX}definition = {definition}"))
    (table,) = read_tables(folder / "tm.bin", mission.sources["tm"], ())
    return mission, table


@pytest.mark.parametrize(
    ("definition", "base"),
    [('["a.xml", "b.xml"]', "/Link/Header"), ('"?.xml"', "../Link/Header"), ('"*.xml"', "Header")],
)
def test_a_definition_in_several_files(tmp_path, definition, base):
    digests = set()
    for folder in (tmp_path / "here", tmp_path / "moved [2]"):
        folder.mkdir()
        mission, table = in_two_files(folder, definition, base)
        assert values(table, "t") == [START_UNIX, START_UNIX + 1, START_UNIX + 2]
        assert [path.name for path in support_files(mission)] == ["a.xml", "b.xml"]
        digests.add(configuration_of(mission).digest)
    assert len(digests) == 1  # so an archive redoes nothing when its mission's folder moves


@pytest.mark.parametrize(
    ("definition", "more", "message"),
    [
        ('"a.xml"', {}, "'/Link/Header' is not in it.*a list or a pattern"),
        (
            '"*.xml"',
            {"c.xml": system("Link", integer("u3"), {}, "")},
            "type '/Link/u3' differently from b.xml",
        ),
        ('["a.xml", "c.csv"]', {"c.csv": "name,type\nt,u32"}, "c.csv: is not XTCE"),
        ('"*.xtce"', {}, r"\*\.xtce: cannot be read"),
        ('"plf.dat"', {"plf.dat": "ADC00001\t10100\t16\t0\t1\n"}, "SCOS-2000"),
    ],
    ids=range(5),
)
def test_files_that_make_no_definition_are_refused(tmp_path, definition, more, message):
    with pytest.raises(InputError, match=message):
        in_two_files(tmp_path, definition, more=more)


def test_what_only_describes_is_passed_over_however_it_is_spelled():
    words = "<ShortDescription>A</ShortDescription><Description/><Comment>B</Comment>"
    text = document(integer("t", 'description="C"', words, words), words + entry("v", words))
    assert values(decoded(text, b"\x07")) == [7]


@pytest.mark.parametrize(("byte", "is_in_doubt"), [(b"\x81", False), (b"\x80", True)])
def test_little_endian_flags_warn_where_the_order_of_bits_changes_them(byte, is_in_doubt):
    table = decoded(document(integer("t", 'sizeInBits="1" byteOrder="leastSignificantByteFirst"')), byte)
    assert values(table) == [1]
    assert any("'v'" in text and "Yamcs" in text for text in table.account.warnings) == is_in_doubt
