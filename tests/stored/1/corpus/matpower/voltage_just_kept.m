function mpc = voltage_just_kept
%% Written by opfcert. In an answer, the load of bus 7 is called load7.
mpc.version = '2';
mpc.baseMVA = 1;

%% bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	10	1	1	1;
	2	1	1	0.5	0	0	1	1	0	10	1	1.1	0.9574;
];

%% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin ...
mpc.gen = [
	1	0	0	3.4	-3.4	1	1	1	3.4	-3.4	0	0	0	0	0	0	0	0	0	0	0;
];

%% fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
	1	2	0.02	0.04	0	0	0	0	0	0	1	-360	360;
];

%% 2 startup shutdown n c2 c1 c0
mpc.gencost = [
	2	0	0	3	0	0	0;
];

%% bus, kind (0 fixed, 1 on/off, 2 continuous), shed_cost, min_share, cost_exponent
mpc.load = [
	2	1	1	0	1;
];

%% each branch's current limit at its from and its to end, pu; 0 is none
mpc.branch_imax = [
	0	0;
];

%% each branch's shunt conductance, pu
mpc.branch_g = [
	0;
];
