"""A service's web application, with no schedule, and its users."""

import datetime as dt
import socket
import threading

import uvicorn

from deformflows.service.application import application
from deformflows.service.served import ServedSite
from deformflows.service.sign_ins import SignIns
from deformflows.service.users import add_user

PASSWORD = "a plumb line, žluťoučký"


def served(*folders):
    sites = [ServedSite(folder) for folder in folders]
    for site in sites:
        site.load()
        site.sum_up()
    return sites


def write_users(path, **users):
    """Each user is given as a role and the slugs of some sites."""
    for name, (role, *slugs) in users.items():
        add_user(path, name, role, slugs, PASSWORD)
    return path


def web_application(sites, users=None, **options):
    return application(sites, SignIns(users) if users else None, **options)


def application_of(folder):
    """That of one site with no users, which has been served for a day."""
    (site,) = served(folder)
    site.started -= dt.timedelta(days=1)
    return web_application([site])


class Service:
    """An application on a port of this machine: by default, any that is free."""

    def __init__(self, app, port=0):
        listener = socket.create_server(("127.0.0.1", port))
        self.port = listener.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}/"
        self._server = uvicorn.Server(uvicorn.Config(app, log_config=None))
        self._thread = threading.Thread(target=self._server.run, args=([listener],))
        self._thread.start()

    def stop(self):
        self._server.should_exit = True
        self._thread.join()
