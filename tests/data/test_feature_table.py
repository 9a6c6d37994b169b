from earnet.data.feature_table import read_feature_table


def test_a_row_of_units_does_not_make_the_time_a_feature(tmp_path):
    (tmp_path / "a.csv").write_text("onset_s,label,x,y\ns,,-,-\n0,rest,1,2\n5,task,3,4\n")
    table = read_feature_table(tmp_path / "a.csv")
    assert table.names == ["x", "y"] and list(table.rows["onset_s"]) == [0, 5]
