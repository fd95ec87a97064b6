"""The entry point of `oft`."""

import io
import sys

from pipeline.commands.app import app
from pipeline.errors import Refused, Stopped
from pipeline.text import printable


def main() -> None:
    # Redirected output on Windows has a code page, which lacks most of the letters that a name may have.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="oft")
    except (Refused, Stopped, OSError) as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, Refused) else 1)


if __name__ == "__main__":
    main()
