"""The database: schema, migrations, journal, outbox and queries. Private."""
