from deformflows.orchestration import environment


def test_the_servers_recorder_rests_between_flushes(tmp_path):
    """Prefect cuts the interval to whole seconds, and spins on a core at zero."""
    settings = environment.of_server(tmp_path, "http://127.0.0.1:4200", lasting=True)
    interval = settings["PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL"]
    assert int(float(interval)) >= 1
