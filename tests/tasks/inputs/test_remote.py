"""An inbox on a real S3 server and on a real SFTP server."""

import os
import time
import uuid
from types import SimpleNamespace

import pytest
import s3fs

from deformtasks.inputs import remote
from deformtasks.pipeline.run import open_run
from deformtasks.site.loading import load_site
from deformtasks.store import heartbeat
from processes import eventually
from servers import IN_A_URL, PASSWORD, assert_no_secret, minio, relay, sshd
from sites import add, manifest

pytestmark = pytest.mark.precomputed

LAST = "2025-10-15.csv"


@pytest.fixture(autouse=True)
def nobodys_credentials(monkeypatch, tmp_path):
    """Nothing may look for credentials or proxies beyond the test's own."""
    for name in [
        name for name in os.environ if "AWS_" in name or "PROXY" in name.upper()
    ]:
        monkeypatch.delenv(name)
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("HOME", str(tmp_path))


@pytest.fixture(scope="module")
def s3_port(tmp_path_factory):
    with minio(tmp_path_factory.mktemp("minio")) as port:
        yield port


@pytest.fixture
def s3(s3_port, dam, monkeypatch):
    """The dam's files are under a prefix, which it reaches through a relay."""
    endpoint, bucket = f"http://127.0.0.1:{s3_port}", uuid.uuid4().hex
    system = s3fs.S3FileSystem(key="surveyor", secret=PASSWORD, endpoint_url=endpoint)
    system.mkdir(bucket)
    surveys = {path.name: path.read_bytes() for path in (dam / "inbox").iterdir()}
    system.pipe({f"{bucket}/dam/{name}": data for name, data in surveys.items()})
    add(dam, '[paths]\ninbox = "env:INBOX"')
    monkeypatch.setenv("INBOX", f"s3://surveyor:{IN_A_URL}@{bucket}/dam/")
    with relay(s3_port) as between:
        monkeypatch.setenv("AWS_ENDPOINT_URL", between.url)
        yield SimpleNamespace(system=system, bucket=bucket, relay=between)


def test_s3_gives_the_local_tables_and_an_idle_look_downloads_nothing(s3, dam, deform):
    deform.run(dam, "--output", dam / "local", "--set", "paths.inbox=inbox")
    assert deform("check", dam).status == 0
    deform.run(dam)
    assert deform.tables(dam) == deform.tables(dam, "--output", dam / "local")

    s3.relay.requests.clear()
    assert "Nothing new" in deform.run(dam).out
    assert ["list-type" in path for path in s3.relay.requests] == [True]

    corrected = (dam / "inbox" / LAST).read_bytes().replace(b"1", b"2", 1)
    s3.system.pipe(f"{s3.bucket}/dam/{LAST}", corrected)
    with open_run(load_site(dam), settle_seconds=3600) as run:  # an object is whole
        assert run.has_work()


def test_a_listing_counts_only_with_all_its_pages(s3, dam, deform):
    last = s3.system.cat(f"{s3.bucket}/dam/{LAST}")
    s3.system.rm(f"{s3.bucket}/dam/{LAST}")
    deform.run(dam)
    s3.system.pipe({f"{s3.bucket}/dam/.old/{number}": b"" for number in range(1000)})
    s3.system.pipe(f"{s3.bucket}/dam/{LAST}", last)

    for fault in ("continuation-token", LAST):
        s3.relay.refuses = lambda path, fault=fault: fault in path
        assert "cannot be read" in deform.run(dam, status=1).err
        assert manifest(dam)["run"] == 1
    assert "cannot be read" in heartbeat.read(dam / "output").error
    s3.relay.code = "AccessDenied"  # which is about that one object
    assert "may not be read" in deform.run(dam, status=3).err
    s3.relay.refuses = lambda _: False
    deform.run(dam)
    assert {row["status"] for row in deform.table(dam, "files")} == {"ingested"}
    assert len(deform.table(dam, "epochs")) == 10


def test_wrong_credentials_and_a_wrong_bucket_are_no_empty_inbox(s3, dam, deform):
    def run(secret, place, status):
        url = f"paths.inbox=s3://surveyor:{secret}@{place}"
        result = deform.run(dam, "--set", url, status=status)
        assert_no_secret(dam / "output", result.out, result.err)
        return result

    assert "credentials are refused" in run(f"x{IN_A_URL}", s3.bucket, 1).err
    assert "does not exist" in run(IN_A_URL, "absent/dam", 1).err
    assert "as %2F" in run(PASSWORD, s3.bucket, 1).err
    assert "State: incomplete" in run(IN_A_URL, f"{s3.bucket}/empty/", 0).out

    in_query = f"paths.inbox=s3://{s3.bucket}/dam?key=surveyor&secret={PASSWORD}"
    result = deform.run(dam, "--set", in_query)
    assert_no_secret(dam / "output", result.out, result.err)


def test_an_upload_in_parts_is_not_seen_before_its_end(s3, dam, deform):
    deform.run(dam)
    with s3.system.open(f"{s3.bucket}/dam/2026-04-15.csv", "wb") as upload:
        upload.write(b"#" * (upload.blocksize + 1))
        assert upload.mpu
        assert "Nothing new" in deform.run(dam).out


@pytest.fixture
def sftp(dam, tmp_path, monkeypatch):
    with sshd(tmp_path) as server:
        add(dam, '[paths]\ninbox = "env:INBOX"')
        monkeypatch.setenv("INBOX", f"{server}{dam}/inbox?key_filename={tmp_path}/own")
        yield server


def test_a_file_that_sftp_is_still_receiving_waits(sftp, dam, deform, monkeypatch):
    last = dam / "inbox/late" / LAST
    last.parent.mkdir()
    whole = (dam / "inbox" / LAST).rename(last).read_bytes()
    for path in (dam / "inbox").rglob("*"):
        os.utime(path, (1e9, 1e9))

    def epochs():
        with open_run(load_site(dam), settle_seconds=1.5) as run:
            outcome = run.directly() if run.has_work() else run.idle()
        return outcome.manifest.tally.adjusted

    # The server's clock is an hour ahead, so only what we have seen shows an age.
    for content in (whole[:3000], whole):
        last.write_bytes(content)
        os.utime(last, (time.time() + 3600,) * 2)
        assert epochs() == 9
    eventually(lambda: epochs() == 10, 30)
    assert {row["status"] for row in deform.table(dam, "files")} == {"ingested"}

    time.sleep(2)
    epochs()
    monkeypatch.setattr(remote.RemoteFile, "read", None)
    assert "Nothing new" in deform.run(dam).out


def test_sftp_refusals_are_no_empty_inbox(sftp, dam, deform, tmp_path):
    def refusal(url):
        result = deform.run(dam, "--set", f"paths.inbox={url}", status=1)
        assert_no_secret(dam / "output", result.err)
        return result.err

    key = f"?key_filename={tmp_path}/own"
    assert "does not exist" in refusal(f"{sftp}{dam}/absent{key}")
    assert "credentials are refused" in refusal(sftp.replace("@", f":{IN_A_URL}@"))
    (tmp_path / ".ssh").mkdir()
    host = f"[127.0.0.1]:{sftp.rpartition(':')[2]}"
    another_key = (tmp_path / "own.pub").read_text()
    (tmp_path / ".ssh/known_hosts").write_text(f"{host} {another_key}")
    assert "key is not the one in" in refusal(f"{sftp}{dam}/inbox{key}")

    second_key = (tmp_path / "second.pub").read_text()
    (tmp_path / ".ssh/known_hosts").write_text(
        f"@cert-authority *.example.com {another_key}\n# A note\n{host} {second_key}"
    )
    (dam / "inbox" / os.fsdecode(b"Me\xdfung.txt")).touch()
    assert r"Me\xdfung.txt' in it is not UTF-8" in refusal(f"{sftp}{dam}/inbox{key}")
