"""What the page reads and writes, against the vectors, the firmware and the host."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from bench_rig import config_of
from detect import rig
from radio.board import KEY
from radio.browser import hosted, opened
from radio.compression import sent
from radio.signals import nerve_codes
from stimloop import InputError, recording_config
from stimloop.config.encoding import encode
from stimloop.device import keys, messages

PROTOCOL = Path(__file__).parents[2] / "protocol"


@pytest.fixture(scope="module")
def call():
    """Runs JavaScript in the page, with a module's exports and `given` in scope."""
    with hosted() as url, opened(url) as page:

        def call(module, body, given=None):
            script = f"""async (given) => {{
              const it = {{ ...(await import("./codec.js")), ...(await import("./{module}.js")) }};
              const hex = (bytes) => new Uint8Array(bytes).reduce(
                (text, byte) => text + byte.toString(16).padStart(2, "0"), "");
              const plain = (_, value) => typeof value === "bigint" ? `${{value}}n`
                : ArrayBuffer.isView(value) ? [...value] : value;
              return JSON.stringify(await (async () => {{ {body} }})(), plain);
            }}"""
            return json.loads(re.sub(r'"(\d+)n"', r"\1", page.evaluate(script, given)))

        yield call


def test_the_codec_passes_the_protocols_vectors(call):
    text = (PROTOCOL / "vectors.json").read_text()
    vectors = json.loads(text)
    exact = json.loads(text, parse_int=lambda digits: int(digits) if len(digits) < 16 else digits)
    write = "return given.map((v) => hex(it.toWire(it.frameOf(v.message, v.sequence, v.fields))))"
    assert call("codec", write, exact) == [vector["wire"] for vector in vectors]

    read = """const deframer = new it.Deframer();
      return [...it.fromHex(given)].flatMap((byte) => [...deframer.feed([byte])])"""
    found = call("codec", read, "".join(vector["wire"] for vector in vectors))
    assert [{key: each[key] for key in each if key != "id"} for each in found] == [
        {"name": vector["message"], "sequence": vector["sequence"], **vector["fields"]}
        for vector in vectors
    ]
    wire = bytes.fromhex(vectors[0]["wire"])
    damaged = [(int.from_bytes(wire) ^ 1 << bit).to_bytes(len(wire)) for bit in range(8, 136)]
    assert call("codec", read, b"".join(damaged).hex()) == []


def test_signing_passes_its_vector(call):
    vector = json.loads((PROTOCOL / "signing.json").read_text())
    sign = """const bytes = (name) => it.fromHex(given[name]);
      const signer = await it.makeSigner(...["key", "host_nonce", "board_nonce"].map(bytes));
      const prove = await signer.toWire("prove", 0);
      const stim = await signer.toWire("stim", 7, { stimulus: 0 });
      return [hex(prove), hex(stim), ...["proof", "key"].map(bytes).map(signer.isTheBoards)]"""
    assert call("signing", sign, vector) == [vector["prove"], vector["stim"], True, False]


@pytest.mark.parametrize("channels", [1, 3, 16])
def test_the_page_unpacks_what_the_firmware_packs(call, channels):
    codes = nerve_codes(channels / 4).reshape(-1, channels).astype(int)
    codes[::97] = np.random.default_rng(0).choice([0, 65535], codes[::97].shape)
    blocks = [each for each in sent(codes, 8000) if isinstance(each, messages.Packed)]
    expected = np.concatenate([codes[each.first :][: each.rows].ravel() for each in blocks])
    given = [[each.block.hex(), channels, each.rows] for each in blocks]
    unpack = "return given.flatMap(([b, ...shape]) => [...it.unpack(it.fromHex(b), ...shape)])"
    assert call("unpacking", unpack, given) == expected.tolist() and len(blocks) > 5
    cut = "return it.unpack(it.fromHex(given[0]).slice(0, -1), given[1], given[2])"
    assert call("unpacking", cut, given[0]) is None


def test_the_page_reads_a_config_as_the_host_wrote_it(call):
    def words(config):
        return np.frombuffer(encode(config), "<i4").tolist()

    read = """const { detector, limit, streamed, streamRateHz } = new it.Settings(given, {}, 1);
      const levels = detector.features.map((_, index) => detector.thresholds(0, index));
      return [streamed, streamRateHz, detector.watched, levels, detector.isExample ?? null,
        limit("hour_trains"), limit("day_charge_uc")]"""
    names = [f"stage{n}_{name}" for n in (1, 2) for name in ("cl_uv", "std_uv", "e_log")]
    recording = {"channels": [0, 5, 9], "rate_hz": 1000, "stream_channels": [9]}
    config = config_of(
        recording=recording | {"stream_rate_hz": 250},
        detector={"channel": 5, **dict(zip(names, [40, 150, 3200, 80, 321, 3600], strict=True))},
        limits={"trains_per_hour": 7},
    )
    streamed, rate_hz, watched, levels, *rest = call("settings", read, words(config))
    assert (streamed, rate_hz, watched, rest) == ([9], 250, [5], [False, 7, 20_000])
    assert np.allclose(levels, [[40, 80], [150, 321], [3200, 3600]], atol=0.002)
    assert call("settings", read, words(config_of()))[4:6] == [True, 120]
    halfwave = config_of("halfwave", detector={"more_than_spikes": 3})
    assert call("settings", read, words(halfwave))[3] == [[3]]
    options = {"channel": None, "channels": [9, 0], "reference": 5, "window_s": 2, "step_s": 0.4}
    model = rig.random_model(np.random.default_rng(0))
    for kind, own, expected in (
        ("linelength", {"threshold_uv": 39, "ratio": None}, [[39], []]),
        ("dwv", {"threshold_uv2": [1521, 1]}, [[1521], [9]]),
        ("learned", {"model": [model] * 2, "threshold": [-1.5, 7]}, [[-1.5]]),
    ):
        found = call(
            "settings", read, words(config_of(kind, recording=recording, detector=options | own))
        )
        assert found[2:4] == [[9, 0], [pytest.approx(each) for each in expected]]
    assert call("settings", "return it.PLAIN_WORDS") == words(recording_config())


def test_page_and_host_take_the_same_codes(call):
    def on_host(text):
        try:
            key = keys.parse_code(text)
        except InputError:
            return None
        return {"name": key.name, "secret": key.secret.hex()}

    code = KEY.code
    texts = [code, code.upper(), f' "{code}"\r\n', f"\ufeff{code}", f"https://lab.test/#{code}"]
    texts += [code[:-1], code + "0", code.replace(":1:", ":2:"), code.replace("rat", "<b>"), ""]
    found = call("keys", "return given.map(it.parseCode)", texts)
    assert found == list(map(on_host, texts)) and found.count(None) == 5


def test_a_typed_setting_is_one_plain_number_or_an_error(call):
    parse = """return given.map((text) => {
      try { return it.parseSetting(text, {}); } catch { return null; } })"""
    good = {"100": 100_000, " 0,5 ": 500, ".25": 250, "0.125": 125, "1.1250": 1125, "1000.": 10**6}
    bad = ["1,000", "1.000", "1 000", "1e3", "-5", "0", "", "5 mA", "1.2.3", "0x10", "٣"]
    assert call("wording", parse, [*good, *bad]) == [*good.values(), *[None] * len(bad)]
