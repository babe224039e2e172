"""The session's loop, with no server."""

import json
import threading

from made_up import SPIKE, write
from made_up_study import write_study

import fallgraph as fg
from fallgraph.workbench.session import Session
from fallgraph.workbench.state import PageState


def test_a_newer_value_overtakes_the_one_that_is_being_scored(tmp_path):
    experiment = fg.Experiment(write(tmp_path, SPIKE), write_study(tmp_path / "study"), jobs=1)
    session, shown, newer = Session(PageState()), [], ["2.4 g"]

    def listen(text):
        part, content = json.loads(text).values()
        if part == "parameters":
            shown.append(content["list"][0]["value"])
        if part == "busy.scores" and content and content["words"] == "Scoring" and newer:
            session.set_values({"level": newer.pop()})

    session.state.listen(listen)
    session.set_values({"level": "5 g"})
    threading.Thread(target=session.run, args=(experiment,), daemon=True).start()
    session.ask(session.close).result(60)
    assert shown == ["3 g", "2.4 g"]
    assert session.latest().scores[0].tp == 3
