"""Launches an index through the generated client. Arguments: the server's URL, the file of tokens, the start date."""

import datetime
import json
import sys
from pathlib import Path

from indexledger_client import AuthenticatedClient
from indexledger_client.api.decisions import approve, propose
from indexledger_client.api.indices import get_index
from indexledger_client.models import Approval, LaunchIndex, LaunchIndexProposal, LaunchIndexProposalKind

url, tokens = sys.argv[1], json.loads(Path(sys.argv[2]).read_text())
chair, deputy = (AuthenticatedClient(url, tokens[account]) for account in ("committee1", "committee2"))

proposal = LaunchIndexProposal(
    kind=LaunchIndexProposalKind.LAUNCH_INDEX,
    index="ICFAGL2X",
    start_date=datetime.date.fromisoformat(sys.argv[3]),
    reason="A generated client proposes this.",
)
case = propose.sync(client=chair, body=proposal)
assert isinstance(case.decision, LaunchIndex), case
assert approve.sync(case.id, client=deputy, body=Approval()).status == "approved"
assert get_index.sync("ICFAGL2X", client=chair).launched_at is not None
print("The generated Python client has launched ICFAGL2X")
