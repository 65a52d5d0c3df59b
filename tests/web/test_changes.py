import random

from streamfit.pipeline.live_state import LiveState
from streamfit.web.changes import Changes


def test_each_follower_takes_what_changed_since_it_last_did_at_its_own_pace():
    rng, live = random.Random(1), LiveState({}, None)
    changes = Changes(live)
    with changes.following(()) as a, changes.following(()) as b, changes.following({*"CE"}) as c:
        assert len(live.listeners) == 1
        owed = {a: set(), b: set(), c: set()}
        for _ in range(500):
            changed = rng.sample("ABCDEFGH", rng.randint(1, 3))
            live.update(dict.fromkeys(changed))
            for follower, symbols in owed.items():
                symbols.update(each for each in changed if follower is not c or each in "CE")
                assert follower.woken.is_set() == bool(symbols)
                if rng.random() < 0.3:
                    assert sorted(changes.take(follower)) == sorted(symbols)
                    symbols.clear()
    assert live.listeners == []
