PRAGMA application_id = 1347571522;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE curves (
    result INTEGER PRIMARY KEY REFERENCES results (number),
    curves TEXT NOT NULL
);
INSERT INTO "curves" VALUES(1,'[{"test":"contact","kind":"transfer","bias":{"vb":0.0,"vd":0.05},"columns":{"vg":[1.0],"id":[0.000108683],"is":[-0.000108685],"ig":[9.46043e-10]},"compliance":[],"suspect":[]},{"test":"linear","kind":"transfer","bias":{"vb":0.0,"vd":0.05},"columns":{"vg":[0.0,0.08,0.16,0.24,0.32,0.4,0.48,0.56,0.64,0.72,0.8,0.88,0.96,1.04,1.12,1.2],"id":[1.22207e-12,1.55659e-11,1.92859e-10,2.3999e-9,2.97727e-8,3.60502e-7,3.50376e-6,0.0000159375,0.0000343832,0.0000528516,0.0000702437,0.0000864479,0.000101555,0.000115565,0.000128614,0.000140681],"is":[-1.10998e-12,-1.58276e-11,-1.9348e-10,-2.40119e-9,-2.9776e-8,-3.60533e-7,-3.50362e-6,-0.0000159359,-0.0000343747,-0.0000528583,-0.0000702219,-0.0000864436,-0.000101545,-0.000115577,-0.000128619,-0.000140682],"ig":[-9.63615e-14,2.33995e-13,6.34607e-13,1.2156e-12,3.92372e-12,1.78402e-11,6.87215e-11,1.64276e-10,2.64322e-10,3.64143e-10,4.8231e-10,6.32858e-10,8.27444e-10,1.08146e-9,1.41273e-9,1.84504e-9]},"compliance":[],"suspect":[]},{"test":"cgc","kind":"cgc","bias":{"frequency":1000000.0},"columns":{"vg":[-1.25,-1.15,-1.05,-0.95,-0.85,-0.75,-0.65,-0.55,-0.45,-0.35,-0.25,-0.15,-0.05,0.05,0.15,0.25,0.35,0.45,0.55,0.65,0.75,0.85,0.95,1.05,1.15,1.25],"c":[2.328246543e-13,2.328095891e-13,2.326970388e-13,2.329862518e-13,2.329816523e-13,2.335794337e-13,2.343075584e-13,2.396732216e-13,2.510592588e-13,2.56319755e-13,2.574541003e-13,2.576303223e-13,2.573230874e-13,2.574760449e-13,2.582386528e-13,2.589644823e-13,2.88652373e-13,7.470009798e-13,1.653902164e-12,1.773120802e-12,1.778829661e-12,1.777959816e-12,1.779639067e-12,1.778726266e-12,1.77994089e-12,1.780125681e-12],"d":[-0.0005829602982400405,0.00227669488633903,0.000588615211484372,-0.0012313077695035902,-0.0008020637712022673,0.0010743287336635948,-0.0025291840797532538,-0.00028208224502939414,0.0013153670402674701,0.001172815839531886,-0.0012561419400433577,0.001828364054397712,0.0003089119730939174,0.0018516834799189037,0.00048180599799507295,-0.0003838935133067676,0.0017231754184676234,0.002466675802092451,0.0008669893250080126,0.0015270668527393716,0.0010938490951573952,0.002220177611829252,0.0024454545499394435,0.0036041367474786306,0.005673982597686365,0.007173117478081453]},"compliance":[],"suspect":[]}]');
INSERT INTO "curves" VALUES(2,'[{"test":"contact","kind":"transfer","bias":{"vb":0.0,"vd":0.05},"columns":{"vg":[1.0],"id":[0.00102137],"is":[-0.00102145],"ig":[5.70341e-11]},"compliance":[],"suspect":[]},{"test":"linear","kind":"transfer","bias":{"vb":0.0,"vd":0.05},"columns":{"vg":[0.0,0.08,0.16,0.24,0.32,0.4,0.48,0.56,0.64,0.72,0.8,0.88,0.96,1.04,1.12,1.2],"id":[2.34515e-10,2.49085e-9,2.64596e-8,2.80751e-7,2.93396e-6,0.000026821,0.000138042,0.000328965,0.000512679,0.000665866,0.000791633,0.000895781,0.000982953,0.00105676,0.00111954,0.00117341],"is":[-2.34477e-10,-2.49082e-9,-2.64587e-8,-2.80761e-7,-2.93308e-6,-0.0000268196,-0.000138018,-0.000328954,-0.000512617,-0.000665814,-0.000791506,-0.000895881,-0.00098304,-0.00105676,-0.00111946,-0.00117361],"ig":[-1.40856e-13,2.49592e-13,5.24665e-13,7.76096e-13,1.6118e-12,3.36613e-12,7.23282e-12,1.18771e-11,1.67327e-11,2.21791e-11,2.89425e-11,3.82322e-11,4.9949e-11,6.52169e-11,8.50968e-11,1.11364e-10]},"compliance":[],"suspect":[]},{"test":"cgc","kind":"cgc","bias":{"frequency":1000000.0},"columns":{"vg":[-1.25,-1.15,-1.05,-0.95,-0.85,-0.75,-0.65,-0.55,-0.45,-0.35,-0.25,-0.15,-0.05,0.05,0.15,0.25,0.35,0.45,0.55,0.65,0.75,0.85,0.95,1.05,1.15,1.25],"c":[7.23185404e-13,7.24565489e-13,7.255858789e-13,7.266025455e-13,7.280830281e-13,7.358322085e-13,7.761502411e-13,9.248826894e-13,1.071186721e-12,1.10988999e-12,1.116588728e-12,1.119760902e-12,1.119235724e-12,1.120678131e-12,1.120338825e-12,1.124452047e-12,1.200401907e-12,1.64661219e-12,1.858707667e-12,1.873580209e-12,1.875764775e-12,1.876114357e-12,1.875805905e-12,1.875866637e-12,1.87608109e-12,1.875262635e-12],"d":[0.00560355500674158,0.002547856927323726,0.002288044132484148,0.002608498866328355,0.0018546931640708792,0.0013703937643292378,0.0003990452085557773,0.0006843623947527489,0.001338527454376596,0.0001916002622821392,0.0015680846840253684,0.0001057278287106005,0.00014783999117502176,0.0002006129387987568,0.0002178987950196932,-0.0006279642793445296,-0.0012180456273091487,-0.0004739272587335165,0.001062181742150878,0.0010927398173471619,0.001298469485280864,0.0013011310466563477,0.0017559980634636156,0.003424742228335516,0.004618427654818646,0.0059961796933159645]},"compliance":[],"suspect":[]}]');
INSERT INTO "curves" VALUES(3,'[{"test":"contact","kind":"transfer","bias":{"vb":0.0,"vd":0.05},"columns":{"vg":[1.0],"id":[0.000109679],"is":[-0.000109676],"ig":[9.45904e-10]},"compliance":[],"suspect":[]},{"test":"linear","kind":"transfer","bias":{"vb":0.0,"vd":0.05},"columns":{"vg":[0.0,0.08,0.16,0.24,0.32,0.4,0.48,0.56,0.64,0.72,0.8,0.88,0.96,1.04,1.12,1.2],"id":[1.72637e-12,1.76424e-11,2.21358e-10,2.75319e-9,3.41454e-8,4.1193e-7,3.90062e-6,0.0000168916,0.0000354708,0.0000539261,0.0000712801,0.0000874684,0.00010253,0.00011655,0.000129573,0.000141587],"is":[-1.41747e-12,-1.79964e-11,-2.21927e-10,-2.75462e-9,-3.41497e-8,-4.12047e-7,-3.90012e-6,-0.0000168927,-0.000035464,-0.0000539342,-0.000071299,-0.0000874796,-0.000102536,-0.000116527,-0.000129529,-0.00014157],"ig":[-1.55394e-13,3.42108e-13,5.31889e-13,1.379e-12,4.05986e-12,1.90418e-11,7.22557e-11,1.67059e-10,2.65423e-10,3.64701e-10,4.82582e-10,6.32581e-10,8.27378e-10,1.08146e-9,1.41227e-9,1.84464e-9]},"compliance":[],"suspect":[]},{"test":"cgc","kind":"cgc","bias":{"frequency":1000000.0},"columns":{"vg":[-1.25,-1.15,-1.05,-0.95,-0.85,-0.75,-0.65,-0.55,-0.45,-0.35,-0.25,-0.15,-0.05,0.05,0.15,0.25,0.35,0.45,0.55,0.65,0.75,0.85,0.95,1.05,1.15,1.25],"c":[2.337897478e-13,2.331910116e-13,2.332387711e-13,2.32412737e-13,2.331133105e-13,2.329430747e-13,2.336064984e-13,2.402735458e-13,2.50444149e-13,2.562615512e-13,2.573037439e-13,2.574553385e-13,2.56968791e-13,2.572149133e-13,2.572364039e-13,2.58631553e-13,2.923816727e-13,7.940180345e-13,1.667651271e-12,1.774486974e-12,1.778835831e-12,1.779275088e-12,1.779719803e-12,1.781705307e-12,1.778347957e-12,1.777616875e-12],"d":[0.0019240994698989727,0.0002869265508049134,0.002220799854971424,0.0005569329879117314,0.0030262057025805564,0.0039309960121903164,-0.00007947764213666094,0.0004601955209326375,0.00055389087722153,0.0005644988738828292,0.0006986639287193358,-0.0011639331732868588,-0.0027050244818080877,-0.0005634141357303379,0.0009325674890380167,-0.0007143335075216704,-0.00018801173115159565,0.0017123261810508027,0.0012938599076150025,0.0016510369976625726,0.0010654280623033576,0.001670993595788542,0.0026582309867361573,0.003045109988065371,0.005406897968131151,0.006797009645300535]},"compliance":[],"suspect":[]}]');
CREATE TABLE events (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    cell TEXT NOT NULL,
    time TEXT NOT NULL,
    run TEXT,
    kind TEXT NOT NULL,
    code TEXT NOT NULL,
    user TEXT,
    message TEXT NOT NULL
);
INSERT INTO "events" VALUES(1,'f30d9b160f5759cc21822531','cell-1','2026-01-01T00:00:00.018Z',NULL,'daemon','started',NULL,'the daemon is ready');
INSERT INTO "events" VALUES(2,'7fd0b10d68e7285fbaebf5cf','cell-1','2026-01-01T00:00:00.018Z','20260101-000000-36294b','operator','start','tester','quick on lot L1, wafer 01');
INSERT INTO "events" VALUES(3,'1d8129acecbc56ba43dc236c','cell-1','2026-01-01T00:00:00.018Z','20260101-000000-36294b','run','started',NULL,'lot L1, wafer 01');
INSERT INTO "events" VALUES(4,'5c0fd51385a925a51ed47163','cell-1','2026-01-01T00:00:06.517Z','20260101-000000-36294b','daemon','stopped',NULL,'the daemon has ended');
CREATE TABLE memory (key TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "memory" VALUES('run','"20260101-000000-36294b"');
INSERT INTO "memory" VALUES('wafer','["L1","01"]');
CREATE TABLE outbox (number INTEGER PRIMARY KEY, topic TEXT NOT NULL, payload TEXT NOT NULL);
INSERT INTO "outbox" VALUES(1,'event','{"schema":1,"id":"f30d9b160f5759cc21822531","cell":"cell-1","time":"2026-01-01T00:00:00.018Z","run":null,"kind":"daemon","code":"started","user":null,"message":"the daemon is ready"}');
INSERT INTO "outbox" VALUES(2,'event','{"schema":1,"id":"7fd0b10d68e7285fbaebf5cf","cell":"cell-1","time":"2026-01-01T00:00:00.018Z","run":"20260101-000000-36294b","kind":"operator","code":"start","user":"tester","message":"quick on lot L1, wafer 01"}');
INSERT INTO "outbox" VALUES(3,'event','{"schema":1,"id":"1d8129acecbc56ba43dc236c","cell":"cell-1","time":"2026-01-01T00:00:00.018Z","run":"20260101-000000-36294b","kind":"run","code":"started","user":null,"message":"lot L1, wafer 01"}');
INSERT INTO "outbox" VALUES(4,'result','{"schema":1,"id":"20260101-000000-36294b/0/1","cell":"cell-1","run":"20260101-000000-36294b","lot":"L1","wafer":"01","scope":"device","die":[0,0],"device":"n_long","step":0,"attempt":1,"final":true,"time":"2026-01-01T00:00:02.206Z","temperature_k":null,"field_t":null,"target_k":null,"target_t":0.0,"verdict":"pass","bin":1,"reason":null,"parameters":{"vth_cc":{"value":0.43589096419650386,"unit":"V","method":"vth-constant-current","sigma":0.0005476577955304572,"low":0.35,"high":0.54,"verdict":"pass","reason":null,"points":16,"flags":[]},"ig":{"value":1.84504e-9,"unit":"A","method":"gate-leakage-correction","sigma":null,"low":null,"high":2e-8,"verdict":"pass","reason":null,"points":16,"flags":[]}}}');
INSERT INTO "outbox" VALUES(5,'result','{"schema":1,"id":"20260101-000000-36294b/1/1","cell":"cell-1","run":"20260101-000000-36294b","lot":"L1","wafer":"01","scope":"device","die":[0,0],"device":"n_short","step":1,"attempt":1,"final":true,"time":"2026-01-01T00:00:03.892Z","temperature_k":null,"field_t":null,"target_k":null,"target_t":0.0,"verdict":"pass","bin":1,"reason":null,"parameters":{"vth_cc":{"value":0.3828013445362759,"unit":"V","method":"vth-constant-current","sigma":0.0005340451297477832,"low":0.3,"high":0.49,"verdict":"pass","reason":null,"points":16,"flags":[]},"ig":{"value":1.11364e-10,"unit":"A","method":"gate-leakage-correction","sigma":null,"low":null,"high":2e-9,"verdict":"pass","reason":null,"points":16,"flags":[]},"leff":{"value":4.5791677685977186e-8,"unit":"m","method":"leff-cv-ratio","sigma":2.2450412632265714e-10,"low":3.9e-8,"high":5.1e-8,"verdict":"pass","reason":null,"points":26,"flags":[]}}}');
INSERT INTO "outbox" VALUES(6,'result','{"schema":1,"id":"20260101-000000-36294b/2/1","cell":"cell-1","run":"20260101-000000-36294b","lot":"L1","wafer":"01","scope":"device","die":[1,0],"device":"n_long","step":2,"attempt":1,"final":true,"time":"2026-01-01T00:00:06.259Z","temperature_k":null,"field_t":null,"target_k":null,"target_t":0.0,"verdict":"pass","bin":1,"reason":null,"parameters":{"vth_cc":{"value":0.4315596586704954,"unit":"V","method":"vth-constant-current","sigma":0.0005338181513326972,"low":0.35,"high":0.54,"verdict":"pass","reason":null,"points":16,"flags":[]},"ig":{"value":1.84464e-9,"unit":"A","method":"gate-leakage-correction","sigma":null,"low":null,"high":2e-8,"verdict":"pass","reason":null,"points":16,"flags":[]}}}');
INSERT INTO "outbox" VALUES(7,'event','{"schema":1,"id":"5c0fd51385a925a51ed47163","cell":"cell-1","time":"2026-01-01T00:00:06.517Z","run":"20260101-000000-36294b","kind":"daemon","code":"stopped","user":null,"message":"the daemon has ended"}');
CREATE TABLE results (
    number INTEGER PRIMARY KEY,
    run TEXT NOT NULL REFERENCES runs (id),
    step INTEGER NOT NULL,
    attempt INTEGER NOT NULL,
    final INTEGER NOT NULL,
    scope TEXT NOT NULL,
    die_x INTEGER,
    die_y INTEGER,
    device TEXT NOT NULL,
    time TEXT NOT NULL,
    temperature_k REAL,
    field_t REAL,
    target_k REAL,
    target_t REAL,
    verdict TEXT NOT NULL CHECK (verdict IN ('pass', 'fail', 'invalid')),
    bin INTEGER NOT NULL,
    reason TEXT,
    parameters TEXT NOT NULL,
    UNIQUE (run, step, attempt)
);
INSERT INTO "results" VALUES(1,'20260101-000000-36294b',0,1,1,'device',0,0,'n_long','2026-01-01T00:00:02.206Z',NULL,NULL,NULL,0.0,'pass',1,NULL,'{"vth_cc":{"value":0.43589096419650386,"unit":"V","method":"vth-constant-current","sigma":0.0005476577955304572,"low":0.35,"high":0.54,"verdict":"pass","reason":null,"points":16,"flags":[]},"ig":{"value":1.84504e-9,"unit":"A","method":"gate-leakage-correction","sigma":null,"low":null,"high":2e-8,"verdict":"pass","reason":null,"points":16,"flags":[]}}');
INSERT INTO "results" VALUES(2,'20260101-000000-36294b',1,1,1,'device',0,0,'n_short','2026-01-01T00:00:03.892Z',NULL,NULL,NULL,0.0,'pass',1,NULL,'{"vth_cc":{"value":0.3828013445362759,"unit":"V","method":"vth-constant-current","sigma":0.0005340451297477832,"low":0.3,"high":0.49,"verdict":"pass","reason":null,"points":16,"flags":[]},"ig":{"value":1.11364e-10,"unit":"A","method":"gate-leakage-correction","sigma":null,"low":null,"high":2e-9,"verdict":"pass","reason":null,"points":16,"flags":[]},"leff":{"value":4.5791677685977186e-8,"unit":"m","method":"leff-cv-ratio","sigma":2.2450412632265714e-10,"low":3.9e-8,"high":5.1e-8,"verdict":"pass","reason":null,"points":26,"flags":[]}}');
INSERT INTO "results" VALUES(3,'20260101-000000-36294b',2,1,1,'device',1,0,'n_long','2026-01-01T00:00:06.259Z',NULL,NULL,NULL,0.0,'pass',1,NULL,'{"vth_cc":{"value":0.4315596586704954,"unit":"V","method":"vth-constant-current","sigma":0.0005338181513326972,"low":0.35,"high":0.54,"verdict":"pass","reason":null,"points":16,"flags":[]},"ig":{"value":1.84464e-9,"unit":"A","method":"gate-leakage-correction","sigma":null,"low":null,"high":2e-8,"verdict":"pass","reason":null,"points":16,"flags":[]}}');
CREATE TABLE runs (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    cell TEXT NOT NULL,
    lot TEXT NOT NULL,
    wafer TEXT NOT NULL,
    state TEXT NOT NULL,
    operator TEXT,
    queued TEXT,
    started TEXT,
    ended TEXT,
    total INTEGER,
    attributes TEXT NOT NULL DEFAULT '{}',
    baseline TEXT,
    recipe TEXT,
    methods TEXT,
    station TEXT,
    instruments TEXT,
    software TEXT
);
INSERT INTO "runs" VALUES(1,'20260101-000000-36294b','cell-1','L1','01','running','tester','2026-01-01T00:00:00.018Z','2026-01-01T00:00:00.018Z',NULL,4,'{}',NULL,'
name = "quick"
wafer.dies = [[0, 0], [1, 0]]
contact = { gate = "1 V", minimum = "100 nA" }

[tests]
linear = { kind = "transfer", start = "0 V", stop = "1.2 V", points = 16, drain = "50 mV" }
cgc = { kind = "cgc", start = "-1.25 V", stop = "1.25 V", points = 26, integration = "short" }

[extract]
vth = { method = "vth-constant-current", tests = "linear" }
leakage = { method = "gate-leakage-correction", tests = "linear" }
leff = { method = "leff-cv-ratio", tests = "cgc" }

[devices.n_long]
polarity = "n"
width = "10 um"
length = "1 um"
pins = { gate = 1, drain = 2, source = 3, body = 4 }
array = { width = "100 um", pins = { gate = 5, drain = 6, source = 7, body = 8 } }
extract = ["vth", "leakage"]
limits = { vth_cc = { low = "350 mV", high = "540 mV" }, ig = { high = "20 nA" } }

[devices.n_short]
polarity = "n"
width = "10 um"
length = "60 nm"
pins = { gate = 9, drain = 10, source = 11, body = 12 }
array = { width = "1600 um", pins = { gate = 13, drain = 14, source = 15, body = 16 } }
extract = [''vth'', ''leakage'', ''leff'']
reference = "n_long"

[devices.n_short.limits]
vth_cc = { low = "300 mV", high = "490 mV" }
ig = { high = "2 nA" }
leff = { low = "39 nm", high = "51 nm" }

','{"vth":{"method":"vth-constant-current","settings":{"current":1e-7}},"leakage":{"method":"gate-leakage-correction","settings":{}},"leff":{"method":"leff-cv-ratio","settings":{"inversion_offset":0.7,"parasitic_offset":1.4,"shared_dl":true}}}','{"name":"cell-1","database":"/nonexistent/cell.db","socket":"/nonexistent/cell.sock","trace":null,"limits":{"voltage":2.0,"current":0.05},"instruments":{"smu":{"model":"keysight-b1500a","address":"TCPIP::127.0.0.1::25813::SOCKET","timeout":null,"baud_rate":null,"visa_library":"@py","serial_number":"","options":{}},"lcr":{"model":"keysight-e4980a","address":"TCPIP::127.0.0.1::15370::SOCKET","timeout":null,"baud_rate":null,"visa_library":"@py","serial_number":"","options":{}},"matrix":{"model":"keysight-b2200","address":"TCPIP::127.0.0.1::30721::SOCKET","timeout":null,"baud_rate":null,"visa_library":"@py","serial_number":"","options":{}},"prober":{"model":"mpi-sentio","address":"TCPIP::127.0.0.1::29854::SOCKET","timeout":null,"baud_rate":null,"visa_library":"@py","serial_number":"","options":{}}},"wiring":{"gate":{"smu":"smu","channel":1,"input":1},"drain":{"smu":"smu","channel":2,"input":2},"source":{"smu":"smu","channel":3,"input":3},"body":{"smu":"smu","channel":4,"input":4},"cv_high":13,"cv_low":14,"ground":12},"thermal":null,"magnet":null,"mqtt":{"host":"unused","port":1,"tls":false,"ca_file":null,"certificate":null,"key":null,"username":null,"password_file":null,"password_env":null},"recovery":{"resume":"auto","frozen_after":2.0},"telemetry":{"interval":10.0,"retention_days":90}}','{"matrix":"AGILENT TECHNOLOGIES,B2200A,0,A.01.00","prober":"MPI SENTIO Version: 25.2.0.0","lcr":"Keysight Technologies,E4980A,MY00000001,B.07.05","smu":"Agilent Technologies,B1500A,0,A.06.02.2023.0401"}','0.1.0');
CREATE TABLE telemetry (
    time TEXT NOT NULL,
    run TEXT,
    temperature_k REAL,
    field_t REAL,
    heater_w REAL,
    heater_fraction REAL
);
CREATE INDEX runs_by_wafer ON runs (lot, wafer);
CREATE INDEX telemetry_by_time ON telemetry (time);
CREATE TRIGGER results_stay BEFORE UPDATE ON results
BEGIN SELECT RAISE(ABORT, 'results are immutable; a retest is a later attempt'); END;
CREATE VIEW attempts AS
SELECT r.number, r.run || '/' || r.step || '/' || r.attempt AS id, u.cell, r.run, u.lot, u.wafer,
    r.scope, r.die_x, r.die_y, r.device, r.step, r.attempt, r.final, r.time, r.temperature_k,
    r.field_t, r.target_k, r.target_t, r.verdict, r.bin, r.reason, r.parameters
FROM runs u JOIN results r ON r.run = u.id;
CREATE VIEW latest AS
SELECT * FROM attempts a WHERE NOT EXISTS (
    SELECT 1 FROM results b WHERE b.run = a.run AND b.step = a.step AND b.attempt > a.attempt);
CREATE VIEW parameters AS
SELECT l.id AS result, l.run, l.lot, l.wafer, l.scope, l.die_x, l.die_y, l.device,
    l.temperature_k, l.field_t, p.key AS name,
    json_extract(p.value, '$.value') AS value, json_extract(p.value, '$.unit') AS unit,
    json_extract(p.value, '$.sigma') AS sigma, json_extract(p.value, '$.low') AS low,
    json_extract(p.value, '$.high') AS high, json_extract(p.value, '$.verdict') AS verdict,
    json_extract(p.value, '$.method') AS method, json_extract(p.value, '$.reason') AS reason
FROM latest l, json_each(l.parameters) p;
CREATE VIEW points AS
SELECT c.result, json_extract(curve.value, '$.test') AS test, curve.key AS curve,
    json_extract(curve.value, '$.bias') AS bias, col.key AS quantity,
    point.key AS point, point.value AS value
FROM curves c, json_each(c.curves) curve, json_each(curve.value, '$.columns') col,
    json_each(col.value) point;
COMMIT;
