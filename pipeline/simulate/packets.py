"""Channels as CCSDS space packets (CCSDS 133.0-B), with the XTCE that describes them."""

from binascii import crc_hqx
from xml.etree import ElementTree as xml

import numpy as np

from adcs_ground.time import DAY, SECOND, in_leap_second, to_unix_ns
from pipeline.simulate.channels import Channel, Field

FIRST_APID = 100
TIME = {"format": "cds", "fields": ["DAY", "MS", "US"]}
_DAYS_FROM_1958_TO_1970 = 4383
_HEADER = {
    "VERSION": 3,
    "TYPE": 1,
    "SEC_HDR_FLG": 1,
    "PKT_APID": 11,
    "SEQ_FLGS": 2,
    "SRC_SEQ_CTR": 14,
    "PKT_LEN": 16,
}
_CLOCK = {"DAY": 16, "MS": 32, "US": 16}
_HAS_CLOCK, _UNSEGMENTED = 0x0800, 0xC000


def packets(channel: Channel, apid: int) -> list[bytes]:
    """One for each sample, ending in a CRC-16."""
    layout = [("HEADER", ">u2", 3), *((name, f">u{bits // 8}") for name, bits in _CLOCK.items())]
    layout += [(field.name, ">i2" if _fits_counts(field) else ">f4") for field in channel.fields]
    records = np.zeros(len(channel.times), dtype=layout)
    records["HEADER"] = _HAS_CLOCK | apid, 0, records.itemsize + 2 - 7
    records["HEADER"][:, 1] = _UNSEGMENTED | np.arange(len(records)) % 16384
    days, rest = np.divmod(to_unix_ns(channel.times), DAY)
    records["DAY"] = days + _DAYS_FROM_1958_TO_1970
    records["MS"], records["US"] = np.divmod((rest + SECOND * in_leap_second(channel.times)) // 1000, 1000)
    for field in channel.fields:
        records[field.name] = np.rint(field.values / field.quantum) if _fits_counts(field) else field.values
    whole, size = records.tobytes(), records.itemsize
    bodies = (whole[start : start + size] for start in range(0, len(whole), size))
    return [body + crc_hqx(body, 0xFFFF).to_bytes(2) for body in bodies]


def damaged(packet: bytes, rng: np.random.Generator) -> bytes:
    """With one byte changed, or cut short."""
    place = int(rng.integers(1, len(packet)))
    if rng.random() < 0.3:
        return packet[:place]
    return packet[:place] + bytes([packet[place] ^ int(rng.integers(1, 256))]) + packet[place + 1 :]


def xtce(channels: list[Channel]) -> bytes:
    system = xml.Element("SpaceSystem", name="simulated", xmlns="http://www.omg.org/spec/XTCE/20180204")
    telemetry = xml.SubElement(system, "TelemetryMetaData")
    types, parameters, containers = (
        xml.SubElement(telemetry, tag) for tag in ("ParameterTypeSet", "ParameterSet", "ContainerSet")
    )
    for name, bits in {**_HEADER, **_CLOCK, "CRC": 16}.items():
        kind = xml.SubElement(types, "IntegerParameterType", name=f"{name}_Type", signed="false")
        xml.SubElement(kind, "IntegerDataEncoding", sizeInBits=str(bits), encoding="unsigned")
    _container(containers, "CCSDSPacket", list(_HEADER)).set("abstract", "true")
    for apid, channel in enumerate(channels, FIRST_APID):
        types.extend(map(_field_type, channel.fields))
        container = _container(
            containers, channel.name, [*_CLOCK, *(field.name for field in channel.fields), "CRC"]
        )
        base = xml.SubElement(container, "BaseContainer", containerRef="CCSDSPacket")
        criteria = xml.SubElement(base, "RestrictionCriteria")
        xml.SubElement(
            criteria, "Comparison", parameterRef="PKT_APID", value=str(apid), useCalibratedValue="false"
        )
    for name in (kind.attrib["name"] for kind in types):
        xml.SubElement(parameters, "Parameter", name=name.removesuffix("_Type"), parameterTypeRef=name)
    xml.indent(system)
    return xml.tostring(system, encoding="UTF-8", xml_declaration=True) + b"\n"


def _fits_counts(field: Field) -> bool:
    return field.quantum > 0 and np.abs(field.values).max() < 32767 * field.quantum


def _field_type(field: Field) -> xml.Element:
    kind = xml.Element("FloatParameterType", name=f"{field.name}_Type")
    if not _fits_counts(field):
        xml.SubElement(kind, "FloatDataEncoding", sizeInBits="32", encoding="IEEE754")
        return kind
    encoding = xml.SubElement(kind, "IntegerDataEncoding", sizeInBits="16", encoding="twosComplement")
    polynomial = xml.SubElement(xml.SubElement(encoding, "DefaultCalibrator"), "PolynomialCalibrator")
    xml.SubElement(polynomial, "Term", coefficient=repr(field.quantum), exponent="1")
    return kind


def _container(containers: xml.Element, name: str, entries: list[str]) -> xml.Element:
    container = xml.SubElement(containers, "SequenceContainer", name=name)
    listed = xml.SubElement(container, "EntryList")
    for entry in entries:
        xml.SubElement(listed, "ParameterRefEntry", parameterRef=entry)
    return container
