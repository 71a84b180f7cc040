"""Block numbers pass 2^31 after 25 days at 1 ms. A C long may not hold that."""

import re

import pmt
from gnuradio.pilotloop import _native
from gnuradio.pilotloop._blocks.runtime import tags
from helpers import ROOT

LATE_BLOCK = 2**40 + 3


def test_the_block_tag():
    value = tags.block_value(1, LATE_BLOCK, 1j)
    assert pmt.to_uint64(pmt.tuple_ref(value, 1)) == LATE_BLOCK
    narrow = pmt.make_tuple(pmt.from_long(1), pmt.from_uint64(LATE_BLOCK), pmt.from_complex(1j))
    for each in value, narrow:  # as PMT holds it on Windows and on 32-bit Arm
        assert _native.parse_block_tag(5, pmt.serialize_str(each)) == (5, 1, LATE_BLOCK, 1j)


def test_the_native_code_has_no_long():
    folders = "include", "lib", "python"
    sources = [path for folder in folders for path in (ROOT / folder).rglob("*")]
    sources = [path for path in sources if path.suffix in (".cc", ".h")]
    assert sources
    for path in sources:
        code = re.sub(r'//.*|".*?"|long (long|double)', "", path.read_text())
        assert not re.findall(r"\b(long|lround|lrint|labs|\d+[uU]?[lL])\b", code), path
