# For this checkout and for `intercensal build`. Another dbt project uses its own profile.
intercensal:
  target: standalone
  outputs:
    standalone:
      type: duckdb
      # The file is attached under a fixed name, so that it can be called anything. The command line
      # attaches it first, to this same named instance, and so holds the lock from start to end.
      path: ":memory:intercensal"
      database: warehouse
      attach:
        - alias: warehouse
          path: demo.duckdb
      threads: 1
