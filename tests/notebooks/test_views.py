import io
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

import testbed as tb
from testbed.stages import Format

HOSTILE = "<script>$x$</script>"
RGB = np.random.default_rng(0).integers(256, size=(32, 40, 3), dtype=np.uint8)


def shown(media):
    return np.asarray(Image.open(io.BytesIO(media._repr_png_())))


@pytest.mark.parametrize("pixels", [RGB, RGB[..., 0].copy(), RGB[:1, :1].copy()])
def test_a_small_still_shows_its_own_pixels(pixels):
    assert np.array_equal(shown(tb.load(pixels)), pixels)


def test_a_long_large_clip_is_read_only_at_its_start_and_reduced():
    form, read = Format(1920, 1080, "420", full_range=False), []

    def frames():
        for number in range(100_000):
            read.append(number)
            levels = 235 if number else 16, 128, 128
            yield tuple(np.full(s, v, np.uint8) for s, v in zip(form.shapes, levels, strict=True))

    clip = tb.Media("long", form, 100_000, frames)
    strip = shown(clip)
    assert len(read) < 12
    assert strip.shape == (198, 3 * 352 + 8, 3)
    assert (strip[:, :352].max(), strip[:, -352:].min()) == (0, 255)
    assert "100,000 frames, of which these are 0, 4, 8; reduced to" in clip._repr_html_()


def test_users_text_is_escaped_in_every_view():
    media = replace(tb.load(RGB), name=HOSTILE, notes=(HOSTILE,))
    tb.register("metric", HOSTILE)(lambda reference, received: 1.0)
    link = tb.Link(metrics=HOSTILE)
    prepared = link.prepare(media)
    views = [media, link, link.send(media), prepared.trial(0), prepared.replay()]
    views += [link.encode(media), link.predict(media), tb.compare_codes([1, 1], {HOSTILE: "rvlc"})]
    for view in views:
        html = view._repr_html_()
        assert "<script" not in html
        assert "&lt;script&gt;" in html
        assert "mathjax_ignore" in html


def test_a_code_shows_its_words_and_a_long_one_says_what_is_cut():
    html = tb.design_code([6, 3, 1], "huffman")._repr_html_()
    assert all(f">{word}</td>" in html for word in ("0", "10", "11"))
    assert "And 236 more rows" in tb.design_code([1] * 300, "huffman")._repr_html_()


def test_what_was_decoded_and_simulated_shows_too():
    sent = tb.Link().encode(tb.load(RGB))
    assert tb.decode(sent.header, sent.bits)._repr_html_().count("<img") == 2
    words, counts = ["0", "11", "101"], [2, 1, 1]
    exact = tb.analyze_code(words, counts)
    assert f">{exact.p_detect:.5g}<" in exact._repr_html_()
    assert "1,000 episodes" in tb.simulate_code(words, counts, episodes=1000)._repr_html_()
