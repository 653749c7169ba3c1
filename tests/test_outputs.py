import pytest

from zibayes.errors import InputError
from zibayes.outputs import check_output, replacing


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def fail_midway():
        with replacing(target) as partial:
            partial.write_text("half")
            raise OSError("disk full")

    target = tmp_path / "out.txt"
    target.write_text("old")
    with pytest.raises(InputError, match="disk full"):
        fail_midway()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.txt", "old")]


def test_an_input_is_recognised_under_another_name(tmp_path):
    (tmp_path / "data.csv").write_text("y")
    (tmp_path / "link.csv").symlink_to(tmp_path / "data.csv")
    with pytest.raises(InputError, match="would be overwritten"):
        check_output(tmp_path / "link.csv", [tmp_path / "data.csv"])


@pytest.mark.parametrize("name", ["absent/out.nc", "."])
def test_bad_places(tmp_path, name):
    with pytest.raises(InputError, match="Cannot write"):
        check_output(tmp_path / name)
