function mpc = example
%EXAMPLE  A made-up network of eight buses: a 230 kV ring with one chord, and a 115 kV loop below it.
%   The cheap plant at bus 1 is held back by the rating of the line to bus 2.

mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	230	1	1.06	0.94;
	2	1	120	35	0	0	1	1	0	230	1	1.06	0.94;
	3	2	40	12	0	0	1	1	0	230	1	1.06	0.94;
	4	1	85	28	0	0	1	1	0	230	1	1.06	0.94;
	5	2	25	8	0	0	1	1	0	230	1	1.06	0.94;
	6	1	45	15	0	0	1	1	0	115	1	1.06	0.94;
	7	1	38	14	0	12	1	1	0	115	1	1.06	0.94;
	8	2	22	6	0	0	1	1	0	115	1	1.06	0.94;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	0	0	140	-80	1	100	1	320	40;
	3	0	0	90	-50	1	100	1	150	15;
	5	0	0	70	-40	1	100	1	110	10;
	8	0	0	25	-15	1	100	1	40	0;
];

%	from	to	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0.009	0.062	0.11	130	0	0	0	0	1	-30	30;
	2	3	0.012	0.081	0.14	160	0	0	0	0	1	-30	30;
	3	4	0.011	0.074	0.13	160	0	0	0	0	1	-30	30;
	4	5	0.008	0.057	0.10	160	0	0	0	0	1	-30	30;
	5	1	0.015	0.098	0.17	160	0	0	0	0	1	-30	30;
	2	4	0.017	0.112	0.19	120	0	0	0	0	1	-30	30;
	2	6	0.003	0.095	0	90	0	0	0.985	0	1	-30	30;
	4	8	0.003	0.105	0	90	0	0	0.99	0	1	-30	30;
	6	7	0.041	0.128	0.02	60	0	0	0	0	1	-30	30;
	7	8	0.036	0.117	0.02	60	0	0	0	0	1	-30	30;
];

%	model	startup	shutdown	n	c2	c1	c0
mpc.gencost = [
	2	0	0	3	0.012	16	240;
	2	0	0	3	0.035	24	130;
	2	0	0	3	0.048	22	110;
	2	0	0	3	0	37	0;
];
