from dataclasses import fields

import click
from click.testing import CliRunner
from reading_helpers import seen_text

from daskdenoise.cli.read_options import describe, read_options
from daskdenoise.readers import ReadOptions


@click.command()
@read_options
def command(reading):
    return reading


def test_every_reading_keyword_has_a_flag():
    assert [flag.name for flag in command.params] == [field.name for field in fields(ReadOptions)]


def test_only_the_flags_given_become_keywords():
    def keywords(*arguments):
        return CliRunner().invoke(command, arguments, standalone_mode=False).return_value

    assert keywords() == {}
    given = keywords("--columns", "3,5", "--no-header", "--row-names")
    assert given == {"columns": "3,5", "header": False, "row_names": True}


def test_the_account_says_what_was_read_and_what_was_dropped():
    summary = seen_text("from,to,n\na,b,1\na,b,2\nb,a,1\nc,c,5\n", similarity=True).summary
    assert describe(summary | {"measured_share": 0.25}) == [
        "Read 3 vertices (text, edge list); 25% of pairs measured.",
        "Columns: vertices 'from' and 'to'; value 'n'.",
        "Absent pairs are zero. Repeats (1) were summed. "
        "Pairs given in both directions (1) were averaged.",
        "Dropped: self-pairs (1).",
    ]
