PRAGMA application_id = 1347571522;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE curves (
    result INTEGER PRIMARY KEY REFERENCES results (number),
    curves TEXT NOT NULL
);
INSERT INTO "curves" VALUES(1,'[{"test":"contact","kind":"transfer","bias":{"vb":0.0,"vd":0.05},"columns":{"vg":[1.0],"id":[0.000108601],"is":[-0.000108603],"ig":[9.46043e-10]},"compliance":[],"suspect":[]}]');
INSERT INTO "curves" VALUES(2,'[{"test":"contact","kind":"transfer","bias":{"vb":0.0,"vd":0.05},"columns":{"vg":[1.0],"id":[0.000108597],"is":[-0.000108596],"ig":[9.45932e-10]},"compliance":[],"suspect":[]}]');
INSERT INTO "curves" VALUES(3,'[{"test":"contact","kind":"transfer","bias":{"vb":0.0,"vd":0.05},"columns":{"vg":[1.0],"id":[0.00102129],"is":[-0.00102135],"ig":[5.71242e-11]},"compliance":[],"suspect":[]},{"test":"linear","kind":"transfer","bias":{"vb":0.0,"vd":0.05},"columns":{"vg":[0.0,0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9,1.0,1.1,1.2],"id":[2.34337e-10,4.49484e-9,8.61911e-8,1.63727e-6,0.0000268082,0.000182327,0.000424286,0.000630043,0.000791573,0.000918894,0.00102128,0.0011044,0.0011734],"is":[-2.34306e-10,-4.49521e-9,-8.61901e-8,-1.63733e-6,-0.0000268066,-0.000182306,-0.000424177,-0.000630119,-0.000791323,-0.000918842,-0.00102117,-0.00110451,-0.00117344],"ig":[-1.90926e-14,2.54555e-13,6.91269e-13,1.50483e-12,3.16699e-12,8.48985e-12,1.43499e-11,2.05458e-11,2.90924e-11,4.10592e-11,5.71083e-11,7.98786e-11,1.1152e-10]},"compliance":[],"suspect":[]}]');
INSERT INTO "curves" VALUES(4,'[{"test":"contact","kind":"transfer","bias":{"vb":0.0,"vd":0.05},"columns":{"vg":[1.0],"id":[0.000109599],"is":[-0.000109599],"ig":[9.46227e-10]},"compliance":[],"suspect":[]}]');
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
INSERT INTO "events" VALUES(1,'c7d5fc6febec457c6179c86e','cell-1','2026-01-01T00:00:00.540Z',NULL,'daemon','started',NULL,'the daemon is ready');
INSERT INTO "events" VALUES(2,'9dc4343327fec78ece11198a','cell-1','2026-01-01T00:00:00.540Z','20260101-000000-3251c9','operator','start','tester','quick on lot L1, wafer 01');
INSERT INTO "events" VALUES(3,'b38c0ab815eeb353fa8c2526','cell-1','2026-01-01T00:00:00.540Z','20260101-000000-3251c9','run','started',NULL,'lot L1, wafer 01');
INSERT INTO "events" VALUES(4,'a109dc997bf2554aa2596617','cell-1','2026-01-01T00:00:00.540Z','20260101-000000-89a16d','operator','start','tester','quick on lot L1, wafer 02');
INSERT INTO "events" VALUES(5,'1c25f1a8d67d98b9b862bc8c','cell-1','2026-01-01T00:00:00.540Z','20260101-000000-89a16d','run','queued',NULL,'lot L1, wafer 02');
INSERT INTO "events" VALUES(6,'28f26736d13fd5d07df565d1','cell-1','2026-01-01T00:03:55.600Z','20260101-000000-3251c9','operator','pause','tester','pause');
INSERT INTO "events" VALUES(7,'89d45c7d925b78cdc86572e8','cell-1','2026-01-01T00:03:55.600Z','20260101-000000-3251c9','run','paused',NULL,'Paused by tester');
CREATE TABLE memory (key TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "memory" VALUES('run','"20260101-000000-3251c9"');
INSERT INTO "memory" VALUES('wafer','["L1","01"]');
INSERT INTO "memory" VALUES('coil','{"state":"persistent","current_a":8.0,"vouched":false,"overruled_a":null}');
CREATE TABLE outbox (number INTEGER PRIMARY KEY, topic TEXT NOT NULL, payload TEXT NOT NULL);
INSERT INTO "outbox" VALUES(1,'event','{"schema":1,"id":"c7d5fc6febec457c6179c86e","cell":"cell-1","time":"2026-01-01T00:00:00.540Z","run":null,"kind":"daemon","code":"started","user":null,"message":"the daemon is ready"}');
INSERT INTO "outbox" VALUES(2,'event','{"schema":1,"id":"9dc4343327fec78ece11198a","cell":"cell-1","time":"2026-01-01T00:00:00.540Z","run":"20260101-000000-3251c9","kind":"operator","code":"start","user":"tester","message":"quick on lot L1, wafer 01"}');
INSERT INTO "outbox" VALUES(3,'event','{"schema":1,"id":"b38c0ab815eeb353fa8c2526","cell":"cell-1","time":"2026-01-01T00:00:00.540Z","run":"20260101-000000-3251c9","kind":"run","code":"started","user":null,"message":"lot L1, wafer 01"}');
INSERT INTO "outbox" VALUES(4,'event','{"schema":1,"id":"a109dc997bf2554aa2596617","cell":"cell-1","time":"2026-01-01T00:00:00.540Z","run":"20260101-000000-89a16d","kind":"operator","code":"start","user":"tester","message":"quick on lot L1, wafer 02"}');
INSERT INTO "outbox" VALUES(5,'event','{"schema":1,"id":"1c25f1a8d67d98b9b862bc8c","cell":"cell-1","time":"2026-01-01T00:00:00.540Z","run":"20260101-000000-89a16d","kind":"run","code":"queued","user":null,"message":"lot L1, wafer 02"}');
INSERT INTO "outbox" VALUES(6,'result','{"schema":1,"id":"20260101-000000-3251c9/0/1","cell":"cell-1","run":"20260101-000000-3251c9","lot":"L1","wafer":"01","scope":"device","die":[0,0],"device":"n_long","step":0,"attempt":1,"final":false,"time":"2026-01-01T00:03:51.595Z","temperature_k":299.998,"field_t":1.0,"target_k":300.0,"target_t":1.0,"verdict":"fail","bin":3,"reason":"open: 110 uA flows with the gate on","parameters":{"vth_cc":{"value":null,"unit":"V","method":"vth-constant-current","sigma":null,"low":0.35,"high":0.54,"verdict":"fail","reason":"open: 110 uA flows with the gate on","points":0,"flags":[]},"ig":{"value":null,"unit":"A","method":"gate-leakage-correction","sigma":null,"low":null,"high":2e-8,"verdict":"fail","reason":"open: 110 uA flows with the gate on","points":0,"flags":[]}}}');
INSERT INTO "outbox" VALUES(7,'result','{"schema":1,"id":"20260101-000000-3251c9/0/2","cell":"cell-1","run":"20260101-000000-3251c9","lot":"L1","wafer":"01","scope":"device","die":[0,0],"device":"n_long","step":0,"attempt":2,"final":true,"time":"2026-01-01T00:03:52.595Z","temperature_k":299.998,"field_t":1.0,"target_k":300.0,"target_t":1.0,"verdict":"fail","bin":3,"reason":"open: 110 uA flows with the gate on","parameters":{"vth_cc":{"value":null,"unit":"V","method":"vth-constant-current","sigma":null,"low":0.35,"high":0.54,"verdict":"fail","reason":"open: 110 uA flows with the gate on","points":0,"flags":[]},"ig":{"value":null,"unit":"A","method":"gate-leakage-correction","sigma":null,"low":null,"high":2e-8,"verdict":"fail","reason":"open: 110 uA flows with the gate on","points":0,"flags":[]}}}');
INSERT INTO "outbox" VALUES(8,'result','{"schema":1,"id":"20260101-000000-3251c9/1/1","cell":"cell-1","run":"20260101-000000-3251c9","lot":"L1","wafer":"01","scope":"device","die":[0,0],"device":"n_short","step":1,"attempt":1,"final":true,"time":"2026-01-01T00:03:54.595Z","temperature_k":300.003,"field_t":1.0,"target_k":300.0,"target_t":1.0,"verdict":"pass","bin":1,"reason":null,"parameters":{"vth_cc":{"value":0.38299963336444065,"unit":"V","method":"vth-constant-current","sigma":0.001837423287189581,"low":0.3,"high":0.49,"verdict":"pass","reason":null,"points":13,"flags":[]},"ig":{"value":1.1152e-10,"unit":"A","method":"gate-leakage-correction","sigma":null,"low":null,"high":2e-9,"verdict":"pass","reason":null,"points":13,"flags":[]}}}');
INSERT INTO "outbox" VALUES(9,'result','{"schema":1,"id":"20260101-000000-3251c9/2/1","cell":"cell-1","run":"20260101-000000-3251c9","lot":"L1","wafer":"01","scope":"device","die":[1,0],"device":"n_long","step":2,"attempt":1,"final":false,"time":"2026-01-01T00:03:55.595Z","temperature_k":300.001,"field_t":1.0,"target_k":300.0,"target_t":1.0,"verdict":"fail","bin":3,"reason":"open: 110 uA flows with the gate on","parameters":{"vth_cc":{"value":null,"unit":"V","method":"vth-constant-current","sigma":null,"low":0.35,"high":0.54,"verdict":"fail","reason":"open: 110 uA flows with the gate on","points":0,"flags":[]},"ig":{"value":null,"unit":"A","method":"gate-leakage-correction","sigma":null,"low":null,"high":2e-8,"verdict":"fail","reason":"open: 110 uA flows with the gate on","points":0,"flags":[]}}}');
INSERT INTO "outbox" VALUES(10,'event','{"schema":1,"id":"28f26736d13fd5d07df565d1","cell":"cell-1","time":"2026-01-01T00:03:55.600Z","run":"20260101-000000-3251c9","kind":"operator","code":"pause","user":"tester","message":"pause"}');
INSERT INTO "outbox" VALUES(11,'event','{"schema":1,"id":"89d45c7d925b78cdc86572e8","cell":"cell-1","time":"2026-01-01T00:03:55.600Z","run":"20260101-000000-3251c9","kind":"run","code":"paused","user":null,"message":"Paused by tester"}');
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
INSERT INTO "results" VALUES(1,'20260101-000000-3251c9',0,1,0,'device',0,0,'n_long','2026-01-01T00:03:51.595Z',299.998,1.0,300.0,1.0,'fail',3,'open: 110 uA flows with the gate on','{"vth_cc":{"value":null,"unit":"V","method":"vth-constant-current","sigma":null,"low":0.35,"high":0.54,"verdict":"fail","reason":"open: 110 uA flows with the gate on","points":0,"flags":[]},"ig":{"value":null,"unit":"A","method":"gate-leakage-correction","sigma":null,"low":null,"high":2e-8,"verdict":"fail","reason":"open: 110 uA flows with the gate on","points":0,"flags":[]}}');
INSERT INTO "results" VALUES(2,'20260101-000000-3251c9',0,2,1,'device',0,0,'n_long','2026-01-01T00:03:52.595Z',299.998,1.0,300.0,1.0,'fail',3,'open: 110 uA flows with the gate on','{"vth_cc":{"value":null,"unit":"V","method":"vth-constant-current","sigma":null,"low":0.35,"high":0.54,"verdict":"fail","reason":"open: 110 uA flows with the gate on","points":0,"flags":[]},"ig":{"value":null,"unit":"A","method":"gate-leakage-correction","sigma":null,"low":null,"high":2e-8,"verdict":"fail","reason":"open: 110 uA flows with the gate on","points":0,"flags":[]}}');
INSERT INTO "results" VALUES(3,'20260101-000000-3251c9',1,1,1,'device',0,0,'n_short','2026-01-01T00:03:54.595Z',300.003,1.0,300.0,1.0,'pass',1,NULL,'{"vth_cc":{"value":0.38299963336444065,"unit":"V","method":"vth-constant-current","sigma":0.001837423287189581,"low":0.3,"high":0.49,"verdict":"pass","reason":null,"points":13,"flags":[]},"ig":{"value":1.1152e-10,"unit":"A","method":"gate-leakage-correction","sigma":null,"low":null,"high":2e-9,"verdict":"pass","reason":null,"points":13,"flags":[]}}');
INSERT INTO "results" VALUES(4,'20260101-000000-3251c9',2,1,0,'device',1,0,'n_long','2026-01-01T00:03:55.595Z',300.001,1.0,300.0,1.0,'fail',3,'open: 110 uA flows with the gate on','{"vth_cc":{"value":null,"unit":"V","method":"vth-constant-current","sigma":null,"low":0.35,"high":0.54,"verdict":"fail","reason":"open: 110 uA flows with the gate on","points":0,"flags":[]},"ig":{"value":null,"unit":"A","method":"gate-leakage-correction","sigma":null,"low":null,"high":2e-8,"verdict":"fail","reason":"open: 110 uA flows with the gate on","points":0,"flags":[]}}');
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
INSERT INTO "runs" VALUES(1,'20260101-000000-3251c9','cell-1','L1','01','paused','tester','2026-01-01T00:00:00.540Z','2026-01-01T00:00:00.540Z',NULL,4,'{}',NULL,'
name = "quick"
wafer.dies = [[0, 0], [1, 0]]
contact = { gate = "1 V", minimum = "150 uA" }

[tests]
linear = { kind = "transfer", start = "0 V", stop = "1.2 V", points = 13, drain = "50 mV" }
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
extract = [''vth'', ''leakage'']
reference = "n_long"

[devices.n_short.limits]
vth_cc = { low = "300 mV", high = "490 mV" }
ig = { high = "2 nA" }

[conditions]
temperatures = 300
fields = 1
[groups.spread]
method = "statistics"
of = "vth_cc"
devices = ["n_short"]
per = "wafer"

','{"vth":{"method":"vth-constant-current","settings":{"current":1e-7}},"leakage":{"method":"gate-leakage-correction","settings":{}},"leff":{"method":"leff-cv-ratio","settings":{"inversion_offset":0.7,"parasitic_offset":1.4,"shared_dl":true}},"spread":{"method":"statistics","settings":{}}}','{"name":"cell-1","database":"/nonexistent/cell.db","socket":"/nonexistent/cell.sock","trace":null,"limits":{"voltage":2.0,"current":0.05},"instruments":{"smu":{"model":"keysight-b1500a","address":"TCPIP::127.0.0.1::15136::SOCKET","timeout":null,"baud_rate":null,"visa_library":"@py","serial_number":"","options":{}},"lcr":{"model":"keysight-e4980a","address":"TCPIP::127.0.0.1::25875::SOCKET","timeout":null,"baud_rate":null,"visa_library":"@py","serial_number":"","options":{}},"matrix":{"model":"keysight-b2200","address":"TCPIP::127.0.0.1::19511::SOCKET","timeout":null,"baud_rate":null,"visa_library":"@py","serial_number":"","options":{}},"prober":{"model":"mpi-sentio","address":"TCPIP::127.0.0.1::26444::SOCKET","timeout":null,"baud_rate":null,"visa_library":"@py","serial_number":"","options":{}},"thermostat":{"model":"lakeshore-336","address":"TCPIP::127.0.0.1::18963::SOCKET","timeout":null,"baud_rate":null,"visa_library":"@py","serial_number":"","options":{}},"magnet":{"model":"oxford-ips120","address":"socket://127.0.0.1:17349","timeout":null,"baud_rate":null,"visa_library":"@py","serial_number":"","options":{}}},"wiring":{"gate":{"smu":"smu","channel":1,"input":1},"drain":{"smu":"smu","channel":2,"input":2},"source":{"smu":"smu","channel":3,"input":3},"body":{"smu":"smu","channel":4,"input":4},"cv_high":13,"cv_low":14,"ground":12},"thermal":{"minimum":4.2,"maximum":410.0,"rate":0.3333333333333333,"park":300.0,"lift_above":2.0,"sensor":"A","check_sensor":"C","loop":1,"zones":[{"p":20.0,"i":100.0,"d":0.0,"range":3,"up_to":30.0},{"p":100.0,"i":50.0,"d":0.0,"range":3,"up_to":410.0}],"shield":{"p":50.0,"i":50.0,"d":0.0,"range":3,"sensor":"B","loop":2,"below":10.0,"maximum":300.0},"plate":null,"settling":{"band":0.1,"slope":0.0008333333333333334,"dwell":60.0,"timeout":7200.0},"protection":{"trip":null,"disagreement":5.0,"rise":2.0,"period":null,"stale":10.0}},"magnet":{"maximum":11.0,"tesla_per_ampere":0.125,"inductance":10.0,"voltage_limit":5.0,"rates":[{"up_to":6.0,"rate":0.016666666666666666},{"up_to":9.0,"rate":0.01},{"up_to":11.0,"rate":0.006666666666666667}],"field_limits":[{"up_to":310.0,"field":11.0}],"park":0.0,"lift_probes":true,"band":0.002,"dwell":10.0,"switch":{"heat":30.0,"cool":30.0,"lead_rate":0.5,"match":0.05,"persistent":true},"coil":{"sensor":"D","pause_above":5.0,"ramp_down_above":5.5}},"mqtt":{"host":"localhost","port":1883,"tls":false,"ca_file":null,"certificate":null,"key":null,"username":null,"password_file":null,"password_env":null},"recovery":{"resume":"auto","frozen_after":2.0},"telemetry":{"interval":10.0,"retention_days":90}}','{"matrix":"AGILENT TECHNOLOGIES,B2200A,0,A.01.00","prober":"MPI SENTIO Version: 25.2.0.0","lcr":"Keysight Technologies,E4980A,MY00000001,B.07.05","smu":"Agilent Technologies,B1500A,0,A.06.02.2023.0401","thermostat":"LSCI,MODEL336,SIM0336/#######,2.9","magnet":"IPS120-10  Version 3.07  (c) OXFORD 1996"}','0.1.0');
INSERT INTO "runs" VALUES(2,'20260101-000000-89a16d','cell-1','L1','02','queued','tester','2026-01-01T00:00:00.540Z',NULL,NULL,4,'{}',NULL,'
name = "quick"
wafer.dies = [[0, 0], [1, 0]]
contact = { gate = "1 V", minimum = "150 uA" }

[tests]
linear = { kind = "transfer", start = "0 V", stop = "1.2 V", points = 13, drain = "50 mV" }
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
extract = [''vth'', ''leakage'']
reference = "n_long"

[devices.n_short.limits]
vth_cc = { low = "300 mV", high = "490 mV" }
ig = { high = "2 nA" }

[conditions]
temperatures = 300

[groups.spread]
method = "statistics"
of = "vth_cc"
devices = ["n_short"]
per = "wafer"

','{"vth":{"method":"vth-constant-current","settings":{"current":1e-7}},"leakage":{"method":"gate-leakage-correction","settings":{}},"leff":{"method":"leff-cv-ratio","settings":{"inversion_offset":0.7,"parasitic_offset":1.4,"shared_dl":true}},"spread":{"method":"statistics","settings":{}}}','{"name":"cell-1","database":"/nonexistent/cell.db","socket":"/nonexistent/cell.sock","trace":null,"limits":{"voltage":2.0,"current":0.05},"instruments":{"smu":{"model":"keysight-b1500a","address":"TCPIP::127.0.0.1::15136::SOCKET","timeout":null,"baud_rate":null,"visa_library":"@py","serial_number":"","options":{}},"lcr":{"model":"keysight-e4980a","address":"TCPIP::127.0.0.1::25875::SOCKET","timeout":null,"baud_rate":null,"visa_library":"@py","serial_number":"","options":{}},"matrix":{"model":"keysight-b2200","address":"TCPIP::127.0.0.1::19511::SOCKET","timeout":null,"baud_rate":null,"visa_library":"@py","serial_number":"","options":{}},"prober":{"model":"mpi-sentio","address":"TCPIP::127.0.0.1::26444::SOCKET","timeout":null,"baud_rate":null,"visa_library":"@py","serial_number":"","options":{}},"thermostat":{"model":"lakeshore-336","address":"TCPIP::127.0.0.1::18963::SOCKET","timeout":null,"baud_rate":null,"visa_library":"@py","serial_number":"","options":{}},"magnet":{"model":"oxford-ips120","address":"socket://127.0.0.1:17349","timeout":null,"baud_rate":null,"visa_library":"@py","serial_number":"","options":{}}},"wiring":{"gate":{"smu":"smu","channel":1,"input":1},"drain":{"smu":"smu","channel":2,"input":2},"source":{"smu":"smu","channel":3,"input":3},"body":{"smu":"smu","channel":4,"input":4},"cv_high":13,"cv_low":14,"ground":12},"thermal":{"minimum":4.2,"maximum":410.0,"rate":0.3333333333333333,"park":300.0,"lift_above":2.0,"sensor":"A","check_sensor":"C","loop":1,"zones":[{"p":20.0,"i":100.0,"d":0.0,"range":3,"up_to":30.0},{"p":100.0,"i":50.0,"d":0.0,"range":3,"up_to":410.0}],"shield":{"p":50.0,"i":50.0,"d":0.0,"range":3,"sensor":"B","loop":2,"below":10.0,"maximum":300.0},"plate":null,"settling":{"band":0.1,"slope":0.0008333333333333334,"dwell":60.0,"timeout":7200.0},"protection":{"trip":null,"disagreement":5.0,"rise":2.0,"period":null,"stale":10.0}},"magnet":{"maximum":11.0,"tesla_per_ampere":0.125,"inductance":10.0,"voltage_limit":5.0,"rates":[{"up_to":6.0,"rate":0.016666666666666666},{"up_to":9.0,"rate":0.01},{"up_to":11.0,"rate":0.006666666666666667}],"field_limits":[{"up_to":310.0,"field":11.0}],"park":0.0,"lift_probes":true,"band":0.002,"dwell":10.0,"switch":{"heat":30.0,"cool":30.0,"lead_rate":0.5,"match":0.05,"persistent":true},"coil":{"sensor":"D","pause_above":5.0,"ramp_down_above":5.5}},"mqtt":{"host":"localhost","port":1883,"tls":false,"ca_file":null,"certificate":null,"key":null,"username":null,"password_file":null,"password_env":null},"recovery":{"resume":"auto","frozen_after":2.0},"telemetry":{"interval":10.0,"retention_days":90}}',NULL,'0.1.0');
CREATE TABLE telemetry (
    time TEXT NOT NULL,
    run TEXT,
    temperature_k REAL,
    field_t REAL,
    heater_w REAL,
    heater_fraction REAL
);
INSERT INTO "telemetry" VALUES('2026-01-01T00:00:00.540Z',NULL,300.0,0.0,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:00:10.540Z','20260101-000000-3251c9',300.001,0.0,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:00:20.540Z','20260101-000000-3251c9',300.001,0.0,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:00:30.540Z','20260101-000000-3251c9',299.998,0.0,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:00:40.540Z','20260101-000000-3251c9',300.002,0.0,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:00:50.540Z','20260101-000000-3251c9',299.998,0.0,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:01:00.540Z','20260101-000000-3251c9',300.0,0.0,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:01:10.540Z','20260101-000000-3251c9',300.0,0.0,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:01:20.540Z','20260101-000000-3251c9',299.999,0.0,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:01:30.540Z','20260101-000000-3251c9',300.0,0.0,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:01:40.540Z','20260101-000000-3251c9',300.004,0.0,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:01:50.540Z','20260101-000000-3251c9',299.998,0.1123125,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:02:00.540Z','20260101-000000-3251c9',300.0,0.278975,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:02:10.540Z','20260101-000000-3251c9',299.996,0.44565,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:02:20.540Z','20260101-000000-3251c9',299.999,0.6123125,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:02:30.540Z','20260101-000000-3251c9',300.002,0.778975,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:02:40.540Z','20260101-000000-3251c9',299.997,0.94565,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:02:50.540Z','20260101-000000-3251c9',300.002,1.0,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:03:00.540Z','20260101-000000-3251c9',299.999,1.0,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:03:10.540Z','20260101-000000-3251c9',300.001,1.0,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:03:20.540Z','20260101-000000-3251c9',300.003,1.0,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:03:30.540Z','20260101-000000-3251c9',299.999,1.0,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:03:40.540Z','20260101-000000-3251c9',299.999,1.0,NULL,0.15);
INSERT INTO "telemetry" VALUES('2026-01-01T00:03:50.540Z','20260101-000000-3251c9',299.999,1.0,NULL,0.15);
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
