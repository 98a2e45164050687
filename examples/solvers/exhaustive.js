// Least-cost load shedding on a radial feeder, by trying every on/off choice.
//
//   opfcert conform --epsilon 0 -- node exhaustive.js
//   opfcert conform --epsilon 0 --persistent -- node exhaustive.js
//
// It handles conform's default features. Flows are in per unit; v and ell are squared magnitudes.
"use strict";

const fs = require("node:fs");
const readline = require("node:readline");

// Lines come in any order and direction: list them outwards from the source.
function outwards(feeder) {
  const reached = [feeder.sources[0].bus];
  const branches = [];
  for (const near of reached) {
    for (const line of feeder.lines) {
      const far = line.from === near ? line.to : line.to === near ? line.from : null;
      if (far === null || reached.includes(far)) continue;
      reached.push(far);
      branches.push({ line, near, far, bus: feeder.buses.find((bus) => bus.id === far) });
    }
  }
  return branches;
}

// The backward/forward sweep on the branch flow equations. Null if it does not converge.
function powerFlow(feeder, branches, served) {
  const source = feeder.sources[0];
  const v = new Map([[source.bus, source.v_pu ** 2]]);
  const flows = branches.map((branch) => ({ ...branch, ell: 0 }));
  for (let sweep = 0; sweep < 500; sweep++) {
    const drawn = new Map(feeder.buses.map((bus) => [bus.id, { p: 0, q: 0 }]));
    feeder.users.forEach((user, k) => {
      drawn.get(user.bus).p += (served[k] * user.p_mw) / feeder.base_mva;
      drawn.get(user.bus).q += (served[k] * user.q_mvar) / feeder.base_mva;
    });
    for (const flow of [...flows].reverse()) {
      flow.received = drawn.get(flow.far);
      flow.p = flow.received.p + flow.line.r_pu * flow.ell;
      flow.q = flow.received.q + flow.line.x_pu * flow.ell;
      drawn.get(flow.near).p += flow.p;
      drawn.get(flow.near).q += flow.q;
    }
    let change = 0;
    for (const flow of flows) {
      const { r_pu: r, x_pu: x } = flow.line;
      const drop = 2 * (r * flow.p + x * flow.q) - (r * r + x * x) * flow.ell;
      v.set(flow.far, v.get(flow.near) - drop);
      if (!(v.get(flow.far) > 0)) return null;
      const ell = (flow.p ** 2 + flow.q ** 2) / v.get(flow.near);
      change = Math.max(change, Math.abs(ell - flow.ell) / (1 + ell));
      flow.ell = ell;
    }
    if (change < 1e-12) return { v, flows, supplyMw: drawn.get(source.bus).p * feeder.base_mva };
  }
  return null;
}

function withinLimits(feeder, { v, flows }) {
  return flows.every(({ line, bus, p, q, received, ell }) => {
    const magnitude = Math.sqrt(v.get(bus.id));
    const power = Math.max(Math.hypot(p, q), Math.hypot(received.p, received.q));
    return (
      magnitude >= bus.v_min_pu &&
      magnitude <= bus.v_max_pu &&
      power * feeder.base_mva <= (line.s_max_mva ?? Infinity) &&
      Math.sqrt(ell) <= (line.i_max_pu ?? Infinity)
    );
  });
}

function solve(feeder) {
  const branches = outwards(feeder);
  const { constant, linear, quadratic } = feeder.sources[0].cost;
  let best = { status: "infeasible" };
  for (let choice = 0; choice < 2 ** feeder.users.length; choice++) {
    const served = feeder.users.map((_, k) => (choice >> k) & 1);
    const state = powerFlow(feeder, branches, served);
    if (state === null || !withinLimits(feeder, state)) continue;
    const shed = feeder.users.reduce((sum, user, k) => sum + user.shed_cost * (1 - served[k]), 0);
    const objective = shed + constant + linear * state.supplyMw + quadratic * state.supplyMw ** 2;
    if (best.status === "solved" && best.objective <= objective) continue;
    best = {
      status: "solved",
      objective,
      lower_bound: objective,
      served: Object.fromEntries(feeder.users.map((user, k) => [user.id, served[k]])),
      v_pu: Object.fromEntries([...state.v].map(([bus, squared]) => [bus, Math.sqrt(squared)])),
    };
  }
  return best;
}

const answer = (text) => console.log(JSON.stringify(solve(JSON.parse(text))));

if (process.argv.length > 2) {
  answer(fs.readFileSync(process.argv[2], "utf8"));
} else {
  readline.createInterface({ input: process.stdin }).on("line", answer);
}
