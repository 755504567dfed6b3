PRAGMA application_id = 1347571522;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE curves (
    result INTEGER PRIMARY KEY REFERENCES results (number),
    curves TEXT NOT NULL
);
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
INSERT INTO "memory" VALUES('session','"collect-0123456789abcd"');
INSERT INTO "memory" VALUES('subscribed','true');
CREATE TABLE outbox (number INTEGER PRIMARY KEY, topic TEXT NOT NULL, payload TEXT NOT NULL);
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
INSERT INTO "runs" VALUES(1,'20260101-000000-3251c9','cell-1','L1','01','collected',NULL,NULL,'2026-01-01T00:03:51.595Z',NULL,NULL,'{}',NULL,NULL,NULL,NULL,NULL,NULL);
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
