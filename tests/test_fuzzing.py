from tests.fuzzing import fuzz


def test_mutated_files_give_a_result_or_a_clear_refusal(tmp_path):
    outcomes, faults = fuzz(tmp_path, 3000)
    assert not list(faults)
    assert min(outcomes["read"], outcomes["refused"]) > 500
