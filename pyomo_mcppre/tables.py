"""Tables for the terminal and for a notebook. The first row is the heading."""

from collections.abc import Sequence
from html import escape

Rows = Sequence[Sequence[str]]


def text_table(rows: Rows) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join(lines)


def html_table(rows: Rows, caption: str = "") -> str:
    """Every cell is escaped: it may hold a name that the user chose."""

    def line(row: Sequence[str], tag: str) -> str:
        cells = (f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in row)
        return f"<tr>{''.join(cells)}</tr>"

    head = f"<thead>{line(rows[0], 'th')}</thead>" if rows else ""
    body = "".join(line(row, "td") for row in rows[1:])
    title = f"<p>{escape(caption)}</p>" if caption else ""
    return f"{title}<table>{head}<tbody>{body}</tbody></table>"
