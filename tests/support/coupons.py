"""One choice, two segments and two audiences. For profit, the best coupons are 2.25 and 5.75."""

import json

from tests.support.campaigns import write_campaign

PROFIT = 'kind = "profit"\nperiods = 1\nvalue = 10'
TABLES = {
    "transitions": "state,action,next_state\nask,buy,bought\nask,pass,gone\n",
    "rewards": "segment,state,action,reward\nkeen,ask,buy,-1\nkeen,ask,pass,0\n"
    "cold,ask,buy,-5\ncold,ask,pass,0\n",
    "noise": "segment,noise\nkeen,0.5\ncold,0.25\n",
}
SETTINGS = """name = "coupons"
[journey]
transitions = "transitions.csv"
start = "ask"
targets = ["bought"]
[customers]
rewards = "rewards.csv"
noise = "noise.csv"
sizes = "sizes.csv"
[offers]
step = 0.25
"""


def write_coupons(folder, objective=PROFIT, vary=("audience",), audiences=("app", "post"), **tables):
    app, post = ('"' + name.replace('"', '""') + '"' for name in audiences)
    sizes = f"segment,audience,size\nkeen,{app},450\ncold,{app},100\nkeen,{post},50\ncold,{post},400\n"
    settings = f"{SETTINGS}vary = {json.dumps(list(vary))}\n[objective]\n{objective}\n"
    return write_campaign(folder, settings, **TABLES | {"sizes": sizes} | tables)
