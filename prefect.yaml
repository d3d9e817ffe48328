# In this folder, with a Prefect server and a worker of the pool "bmp" running:
#     prefect --no-prompt deploy --all
# Deploy again after changing this file or moving the folder.

build:
  - flows.deployment.locate: # this folder, and the warehouse: BMP_WAREHOUSE, or else ./warehouse
      id: here
pull: [] # the flows come from the installed package

deployments:
  - name: "discount"
    description: Publishes the offers of the day for which the run was scheduled.
    entrypoint: flows.nightly.nightly
    schedules:
      - cron: "30 4 * * *" # after the hours that a change of the clocks skips or repeats
        timezone: "UTC"
    parameters: &paths
      campaign: "data/discount/campaign.toml"
      warehouse: "{{ here.warehouse }}"
    work_pool: &pool
      name: bmp
      job_variables:
        working_dir: "{{ here.folder }}"
        env:
          DO_NOT_TRACK: "1"
          PREFECT_SERVER_ANALYTICS_ENABLED: "false"
          PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
          PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS: "false"

  - name: "discount"
    description: Publishes each day from `first` to `last` that is missing or has changed.
    entrypoint: flows.backfill.backfill
    parameters: *paths
    work_pool: *pool
