"""``varangian adversary``."""

from typing import Any

from varangian.adversary.service import run
from varangian.cli.main import new_app
from varangian.cli.options import flags
from varangian.settings.services import AdversarySettings

app = new_app()


@app.command()
@flags(AdversarySettings, variables=True)
def command(given: dict[str, Any]) -> None:
    """Run the adversary: several worker identities that attack your server as one."""
    run(AdversarySettings.parse(given))
