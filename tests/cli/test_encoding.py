from commands import command


def test_redirected_output_keeps_letters_of_any_alphabet(tmp_path):
    done = command("verify", "Łódź", folder=tmp_path)
    assert done.returncode == 2 and "Łódź is not a release" in done.stderr
