"""Every mistake that opfcert can name: its stable key, and its one wording."""

CAUSES = {
    # Units and signs
    "kw_for_mw": "kW for MW",
    "mw_for_kw": "MW for kW",
    "pu_for_mw": "per unit for MW",
    "mw_for_pu": "MW for per unit (base_mva left out)",
    "kv_for_pu": "kV for per unit",
    "percent": "percent for a fraction",
    "radians": "radians for degrees",
    "sign": "the sign reversed",
    "q_sign": "reactive power with the wrong sign, or a missing conjugate",
    "shunt_sign": "shunt_mvar with the wrong sign",
    "squared": "a square for a magnitude (|V|² for |V|, or |I|² for |I|)",
    "not_squared": "a magnitude for its square (|V| for |V|², or |I| for ℓ)",
    # The network
    "flat": "the voltage drop left out",
    "losses_left_out": "losses left out",
    "q_left_out": "P served without its Q",
    "charging_left_out": "line charging and shunts left out",
    "line_charging_left_out": "line charging left out",
    "shunts_left_out": "shunts left out",
    "taps_left_out": "transformer taps and phase shifts left out",
    "taps_inverted": "transformer taps inverted",
    "r_and_x_swapped": "resistance and reactance swapped",
    "source_at_1_pu": "the source's voltage taken as 1 pu",
    "zip_left_out": "voltage-dependent loads taken as constant power",
    "inexact_relaxation": "an inexact relaxation passed off as physics",
    # Limits
    "voltage_limits_left_out": "voltage limits left out",
    "v_max_left_out": "upper voltage limits left out",
    "v_limits_on_square": "limits on |V| applied to |V|²",
    "v_limits_squared": "squared limits applied to |V|",
    "power_limits_left_out": "power limits left out",
    "current_limits_left_out": "current limits left out",
    "i_limits_on_square": "limits on |I| applied to |I|²",
    "source_limits_left_out": "the source's P and Q limits left out",
    # The problem
    "on_off_relaxed": "on/off users treated as continuous",
    "full_load": "figures of the feeder at full load, before any shedding",
    "supply_cost_left_out": "the cost of supply left out",
    "quadratic_cost_left_out": "the quadratic cost of supply left out",
    "linear_cost_left_out": "the linear cost of supply left out",
    "shed_cost_left_out": "the cost of shedding left out",
}

# What usually lies behind a solver's failure that none of the mistakes above reproduces: by the
# kind of limit that it broke, or else by the check that it failed.
USUAL_CAUSES = {
    "power": "the power limit is checked at one end only, on P alone, or on understated flows",
    "current": "the current is understated (as by taking it at 1 pu), or its limit is not checked",
    "v_min": "the voltage drop is understated (a sign, a conjugate, an impedance), or not checked",
    "v_max": (
        "the voltage rise is understated (as by a cone constraint that is not tight), or its "
        "limit is not checked"
    ),
    "crash": "the solver stopped with an error; its log is saved with the case",
    "hang": "an endless loop, an answer that is not flushed, or a need for a longer time limit",
    "output": "standard output must hold one JSON claim alone; logs go to standard error",
    "decisions": "a relaxation's values are reported without being made whole and allowed",
    "feasibility": "a limit is missing or checked on approximate flows, or a rounding is unchecked",
    "figures": (
        "they come from an inexact relaxation or a linearisation, not from the plan's AC power flow"
    ),
    "ratio": "the search misses a cheaper plan, or holds a limit more tightly than the case does",
    "lower-bound": "the bound comes from a restriction or a heuristic, not from a relaxation",
    "infeasibility": "failing to find a plan is reported as proof that there is none",
    "invariance": "the answer depends on the ids, the order of the tables or base_mva",
}
