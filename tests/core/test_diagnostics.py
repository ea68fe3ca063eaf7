import polars as pl

from intermittent_engine.core.diagnostics import remarks_frame, remarks_table


def test_a_note_says_whose_details_it_gives_only_where_it_lists_several_items():
    ids = pl.Series("unique_id", ["a", "b"])
    found = {"late": pl.Series([None, "by a day"]), "odd": pl.Series(["no cost", "no pack"])}
    _, notes = remarks_table(remarks_frame(ids, found).lazy(), ids.to_frame().lazy(), {})
    assert notes == ["1 item ('b'): late: by a day.", "2 items ('a', 'b'): odd. Item 'a': no cost."]
