# The post-pass flow on a Prefect work pool. See "Work pools" in docs/operations.md.
#
#   export ADCS_MISSION=/data/sat-1/mission.toml ADCS_ARCHIVE=/data/sat-1/archive
#   prefect work-pool create adcs-ground --type process
#   prefect deploy --all
#   prefect worker start --pool adcs-ground
name: adcs-ground

# The workers have adcs-ground installed, so they need only a folder to start in.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: .

deployments:
  # One entry for each spacecraft.
  - name: scheduled
    entrypoint: flows.post_pass.post_pass
    parameters:
      mission: "{{ $ADCS_MISSION }}"
      archive: "{{ $ADCS_ARCHIVE }}"
    schedules:
      - cron: "*/5 * * * *"
        timezone: UTC
    work_pool:
      name: adcs-ground
      job_variables:
        env:
          DO_NOT_TRACK: "1"
