import pytest

from edge.monitors.imbalance.work_order import fewest_moves, moves_text, weights_text


@pytest.mark.parametrize(
    ("offsets", "moves"),
    [
        ((-0.3, 0.66, -0.36), (0, -0.99, 0)),
        ((0.4, 0.4, -0.8), (0, 0, 1.2)),
        ((1.67, 0.17, -1.83), (-1.5, 0, 2.0)),
    ],
)
def test_the_fewest_blades_move(offsets, moves):
    assert fewest_moves(offsets, alike_deg=0.15) == pytest.approx(moves)


def test_the_order_is_in_a_crews_words():
    assert moves_text((0, -0.99, 0)) == "Turn blade 2 by 0.99° towards stall; leave the others."
    assert weights_text((212.0, 4.0, 0.0), 20) == "add 210 kg to blade 1, 20 m from the shaft"
