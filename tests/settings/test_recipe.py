from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ssl_eeg import InputError
from ssl_eeg.settings.data import CleaningSettings
from ssl_eeg.settings.recipe import inherit, load_recipe

RECIPE = """# Séance
seed: 3
data:
  events: {raté: [no, 010], correct: yes}
  subjects: 1,2
  tmax: 0.6
cleaning:
  filter: fir
  ica: yes
  reject_uv: 1e2
"""


@given(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
    st.sets(st.sampled_from([("0.6", "0,6"), ("  ", "\t"), ("data", "Data"), ("fir", "FIR")])),
)
def test_every_way_of_saving_a_recipe(tmp_path_factory, encoding, ending, changes):
    text, path = RECIPE, tmp_path_factory.mktemp("recipe") / "recipe.yaml"
    for change in changes:
        text = text.replace(*change)
    path.write_bytes(text.replace("\n", ending).encode(encoding))
    recipe = load_recipe(path)
    assert recipe.data.events == {"raté": ("no", "010"), "correct": ("yes",)}
    assert (recipe.seed, recipe.data.subjects, recipe.data.tmax) == (3, ("1", "2"), 0.6)
    assert recipe.cleaning == CleaningSettings(filter="fir", ica=True, reject_uv=100)


def test_flags_override_the_recipe_unless_they_are_none():
    written = {"seed": 3, "data": {"tmin": 0, "tmax": 1}}
    recipe = load_recipe(written, seed=None, data={"tmin": None, "tmax": 2, "unit": None})
    assert (recipe.seed, recipe.data.tmin, recipe.data.tmax) == (3, 0, 2)
    assert recipe.data.model_fields_set == {"tmin", "tmax"} and written["data"]["tmax"] == 1


def test_stored_settings_fill_in_what_the_user_left_unset():
    stored = CleaningSettings(drift=None, minmax=True, notch=50)
    assert inherit(CleaningSettings(minmax=False), stored) == CleaningSettings(drift=None, notch=50)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cleaning:\n  bandpas: [1, 2]", "Unknown key 'bandpas'. Did you mean 'bandpass'"),
        ("claening: {}", "Did you mean 'cleaning'"),
        ("tmin: 0", "belongs under 'data:'"),
        ("seed: 1\nseed: 2", "line 2.*'seed' repeats"),
        ("data: [", "not valid YAML"),
        ("- a list", "not a recipe"),
        ("data: {tmin: 1, tmax: 0}", "less than tmax"),
        ("data: {tmin: .nan}", "data.tmin"),
        ("data: {events: 'a=x,b=x'}", "both 'a' and 'b'"),
        ("data: {subject_pattern: '('}", "not a regular expression"),
        ("cleaning: {bandpass: [30, 1]}", "lower edge first"),
        ("seed: !!python/name:os.getcwd", "not valid YAML"),
    ],
)
def test_mistakes_name_the_file_and_the_cause(tmp_path, text, message):
    (tmp_path / "recipe.yaml").write_text(text)
    with pytest.raises(InputError, match=f"recipe.yaml.*{message}"):
        load_recipe(tmp_path / "recipe.yaml")


def test_a_mistaken_flag_is_named_as_a_flag():
    with pytest.raises(InputError, match=r"^--unit: .*'uV'.*got 'amps'"):
        load_recipe(data={"unit": "amps"})


def test_version_1_opens_and_a_newer_one_is_refused():
    recipe = load_recipe(Path(__file__).parents[1] / "fixtures/recipe-1.yaml")
    assert recipe.data.events == {"error": ("bad", "late"), "correct": ("good",)}
    assert (recipe.cleaning.notch, recipe.finetune.hidden) == ((50,), (16,))
    with pytest.raises(InputError, match="newer release"):
        load_recipe({"version": 2, "unheard_of": 1})


@pytest.mark.parametrize(
    "text",
    [
        "data: " + "[" * 3000 + "]" * 3000,
        "data: &a {channels: *a}",
        "data: [&a0 [x], " + ", ".join(f"&a{n + 1} [{f'*a{n},' * 9}]" for n in range(9)) + "]",
        "data: [&a0 [x], " + ", ".join(f"&a{n + 1} [*a{n}]" for n in range(30)) + "]",
        "# " + "x" * 300_000,
    ],
    ids=["nested", "circular", "multiplied", "nested by aliases", "long"],
)
def test_a_recipe_past_a_limit_is_refused(tmp_path, text):
    (path := tmp_path / "recipe.yaml").write_text(text)
    with pytest.raises(InputError, match=r"recipe\.yaml is (nested )?over"):
        load_recipe(path)


def test_an_alias_within_the_limits_is_read(tmp_path):
    (path := tmp_path / "recipe.yaml").write_text("cleaning: {bandpass: &b [1, 9], ica_band: *b}")
    assert load_recipe(path).cleaning.ica_band == (1, 9)
