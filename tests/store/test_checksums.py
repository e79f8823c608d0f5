import google_crc32c

from eegstore.store import chunks


def test_checksums_are_crc32c_and_run_in_c():
    assert chunks.checksum(b"123456789") == 0xE3069283  # the standard's check value
    assert google_crc32c.implementation == "c"  # its fallback is 800 times slower
