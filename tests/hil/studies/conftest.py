import pickle

import pytest


@pytest.fixture
def far_workers(monkeypatch, tmp_path_factory):
    """Stands in for a cluster, in this process. While it works, the data and the paths in the list are gone."""
    out_of_reach = []

    def as_finished(function, tasks, _):
        sent, hideout = pickle.dumps(list(tasks)), tmp_path_factory.mktemp("hidden")
        hidden = {path: path.rename(hideout / path.name) for path in out_of_reach if path.exists()}
        with pytest.MonkeyPatch.context() as patch:
            patch.delenv("BMSLOOP_DATA", raising=False)
            answers = [function(task) for task in pickle.loads(sent)]
        for path, place in hidden.items():
            place.rename(path)
        return reversed(list(enumerate(answers)))

    monkeypatch.setattr("hil.studies.running.as_finished", as_finished)
    return out_of_reach
