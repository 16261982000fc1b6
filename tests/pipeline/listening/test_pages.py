"""Each kind of test in a browser, answered by a script that has the key."""

import json
import re

import pytest

import soundtex
from tests.browser import watched_page
from tests.experiments import labelled_corpus, recipe
from tests.programs import run

ORIGINAL, NOISE = 'kind = "original"', 'kind = "matched-noise"'
REFERENCE = 'reference = "original"'
RECIPES = {
    "identification": ("", {"original": ORIGINAL, "noisy": NOISE}),
    "choice": (
        REFERENCE,
        {"original": ORIGINAL, "hidden": ORIGINAL, "noisy": f'{NOISE}; against = "hidden"'},
    ),
    "rating": (REFERENCE, {"original": ORIGINAL, "noisy": NOISE}),
    "odd-one-out": ("", {"noisy": 'kind = "modulated-noise"; rates_hz = [4]; seeds = 2'}),
    "hidden-reference": (
        f"{REFERENCE}; ranks = true",
        {"original": ORIGINAL, "hidden": ORIGINAL, "noisy": NOISE},
    ),
}
EXPECTED = {
    "identification": {"original": 1, "noisy": 0},
    "choice": {"noisy": 0.5},
    "rating": {"noisy": 4},
    "odd-one-out": {"noisy": 1},
    "hidden-reference": {"hidden": 1, "noisy": 2},
}


def built(home, kind, flags=("--no-headphone-check",)):
    fields, conditions = RECIPES[kind]
    test = f'kind = "{kind}"; gap_seconds = 0; {fields}'
    file = recipe(home / "own.toml", test, conditions, ["listener"], 0.25)
    soundtex.run_workflow(file, labelled_corpus(home / "corpus", 1), home / "out", workers=0)
    assert run("listen", home / "out", home / "site", *flags).exit_code == 0
    (key,) = (home / "out/keys").iterdir()
    return json.loads(key.read_text())["trials"]


def answer(page, kind, trials):
    """With the keyboard alone."""
    step = page.evaluate("record.step")
    trial = trials[step["trial"]]
    roles = [trial["audio"][file]["role"] for file in step["heard"]]
    if kind == "hidden-reference":
        assert page.is_disabled("[data-key=Enter]")
        page.keyboard.press("0")
        page.wait_for_selector("[data-key='0'].heard")
        for number, role in enumerate(roles, 1):
            page.keyboard.press(str(number))
            page.keyboard.press("End" if role == "hidden" else "Home")
            page.wait_for_selector(f"[data-key='{number}'].heard")
        page.reload()
        page.keyboard.press("Enter")
        return
    if kind == "identification":
        right = trial["options"].index(trial["label"])
        key = 1 + (right if trial["condition"] == "original" else 1 - right)
    elif kind == "choice":
        key = 1 + roles.index("hidden" if trial["label"] == "steady" else "noisy")
    elif kind == "rating":
        key = 6 if trial["label"] == "steady" else 2
    else:
        key = 1 + 2 * roles.index("odd")
    page.wait_for_selector(".answers button:enabled")
    page.keyboard.press(str(key))


@pytest.mark.slow
@pytest.mark.parametrize("kind", RECIPES)
def test_answered_to_the_end_saved_and_scored(tmp_path, kind):
    trials = built(tmp_path, kind)
    with watched_page() as page:
        page.goto((tmp_path / "site/index.html").as_uri())
        page.keyboard.type("Zoë\n")
        answer(page, kind, trials)
        page.reload()
        assert page.inner_text("#place") == f"Trial 2 of {len(trials)}"
        if kind != "hidden-reference":
            assert page.locator(".answers button:enabled").count() == 0
            page.keyboard.press("Space")
        for _ in range(len(trials) - 1):
            answer(page, kind, trials)
        assert page.is_visible("#end")
        with page.expect_download() as download:
            page.keyboard.press("Enter")
        download.value.save_as(tmp_path / "answers/one.json")

    found = soundtex.score_answers(tmp_path / "out", tmp_path / "answers")
    scores = found.tables["people-scores"]
    assert scores.set_index("condition")["mean"].to_dict() == EXPECTED[kind]
    assert set(scores["listener"]) == {"people"}
    assert "odel listener" not in found.page.read_text()
    assert (tmp_path / "out/people/figures/people-scores.png").exists()
    for file in (tmp_path / "site").rglob("*"):
        said = file.name + (file.read_text() if file.name == "data.js" else "")
        assert not re.search('noisy|"original|"hidden"|seed', said)


def test_each_participant_has_an_order_of_their_own_and_keeps_it(tmp_path):
    built(tmp_path, "identification")
    orders = []
    with watched_page() as page:
        page.goto((tmp_path / "site/index.html").as_uri())
        for name in "abcdefga":
            page.keyboard.type(f"{name}\n")
            orders.append(tuple(page.evaluate("record.state.plan.map(step => step.trial)")))
            page.click("#leave")
            page.click("#really-leave")
    assert len(set(orders)) > 1
    assert orders[0] == orders[-1]


@pytest.mark.slow
def test_a_slider_trial_waits_for_playback_and_leaving_asks_first(tmp_path):
    built(tmp_path, "hidden-reference")
    with watched_page() as page:
        page.goto((tmp_path / "site/index.html").as_uri())
        page.keyboard.type("a\n")
        # Each click cuts the last sound short, and the last one is stopped too.
        page.evaluate(
            "document.querySelectorAll('.slider button').forEach(b => b.click()); silence()"
        )
        page.click("#leave")
        assert "not finished" in page.inner_text("#leaving")
        page.keyboard.press("Enter")
        assert page.is_visible("#trial")
        assert page.evaluate("record.state.draft.played") == {}

        for file in (tmp_path / "site/audio").iterdir():
            file.write_bytes(b"not a sound")
        for key in "012":
            page.keyboard.press(key)
        page.wait_for_selector("#trouble:has-text('did not load')")
        assert page.is_disabled("[data-key=Enter]")


CONSENT = "Étude <b>1</b>\n\n</script><img src=x> You may stop at any time."
FASTER = """
const playSlowly = Audio.prototype.play;
Audio.prototype.play = function () { this.playbackRate = 8; return playSlowly.call(this); };
const waitLong = setTimeout;
setTimeout = (action, ms) => waitLong(action, ms / 8);
"""


def take_check(page, wrong):
    """Answer as over loudspeakers in the first `wrong` trials."""
    page.keyboard.press("Space")
    for number in range(6):
        assert page.inner_text("#place") == f"Headphone check {number + 1} of 6"
        page.wait_for_selector(".answers button:enabled")
        assert page.is_disabled("[data-key=' ']")
        if number == 0:  # a reload does not play the tones again
            page.reload()
            assert page.is_disabled("[data-key=' ']")
        heard = page.evaluate("record.check.heard")
        page.keyboard.press(str(1 + heard.index("antiphase" if number < wrong else "soft")))


@pytest.mark.slow
def test_consent_comes_first_and_only_those_with_headphones_go_on(tmp_path):
    (tmp_path / "consent.txt").write_text(CONSENT, "utf-8")
    trials = built(tmp_path, "hidden-reference", ["--consent", tmp_path / "consent.txt"])
    with watched_page() as page:
        page.add_init_script(FASTER)
        page.goto((tmp_path / "site/index.html").as_uri())
        page.keyboard.type("early\n ")
        assert page.inner_text("#consent-text") == CONSENT
        page.click("#decline")
        assert page.locator("button:visible, input:visible").count() == 0
        assert page.evaluate("localStorage.length") == 0
        page.reload()
        for name, wrong in [("speakers", 2), ("headphones", 1)]:
            page.click("#agree")
            page.keyboard.type(f"{name}\n")
            take_check(page, wrong)
            page.reload()
            assert page.is_visible("#failed") == (wrong == 2) != page.is_visible("#trial")
            for _ in trials if wrong == 1 else ():
                answer(page, "hidden-reference", trials)
            with page.expect_download() as download:
                page.click("#save")
            download.value.save_as(tmp_path / f"answers/{name}.json")
            page.click("#leave")

    assert (
        json.loads((tmp_path / "answers/speakers.json").read_bytes())["consent"]["text"] == CONSENT
    )
    found = soundtex.score_answers(tmp_path / "out", tmp_path / "answers").tables
    assert set(found["people-judgements"]["participant"]) == {"headphones"}
    assert found["people-sittings"]["headphones_right"].tolist() == [5, 4]
    assert found["people-sittings"]["consented"].notna().all()
