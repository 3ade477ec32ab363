from tests.ptf.mutants import unapplied


def test_every_mutant_of_a_data_plane_still_fits_the_sources():
    assert not unapplied()
