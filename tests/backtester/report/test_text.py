from backtester.report.text import print_table


def test_a_crowded_table_wraps_its_names_and_keeps_the_words_of_its_header(capsys):
    header = ["Distribution", *(f"Column{place}" for place in range(8))]
    print_table("", header, [["a name that is too long for the room", *["1.00"] * 8]])
    assert capsys.readouterr().out.split()[:9] == header
