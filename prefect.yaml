# Deploys one site to a work pool: prefect deploy --all
# docs/prefect.md explains it. Change the pool, the config's path and the site's slug,
# which is the name of its folder. For another site, repeat both deployments.
name: deform

# The workers have deform installed, so there is nothing to build, push or pull.
build: null
push: null
pull: null

definitions:
  pool: &pool
    name: deform
  site: &site
    config: /srv/deform/sites/dam/site.toml

deployments:
  - name: dam
    entrypoint: deformflows.flows.ingest
    work_pool: *pool
    parameters: *site
    # Runs of one site take turns by a lock in its output folder. This limit only keeps
    # those that wait from holding a process each.
    concurrency_limit: 1
    schedules:
      - interval: 300
    triggers:
      - name: dam-file-arrived
        expect: [deform.file.arrived]
        match:
          prefect.resource.id: deform.site.dam
        schedule_after: 10 # seconds: longer than schedule.settle_seconds

  - name: dam
    entrypoint: deformflows.flows.reprocess
    work_pool: *pool
    parameters: *site
    concurrency_limit: 1
