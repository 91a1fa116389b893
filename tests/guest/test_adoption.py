"""alphafs adopt and release under real systemd, through reboots and power cuts."""

import json

DATABASE = "/var/lib/recorder"

# Commits without a pause, and tells of each commit once it is durable.
RECORDER = f"""
import os, sqlite3
database = sqlite3.connect("{DATABASE}/db", isolation_level=None)
database.executescript('''PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
                          CREATE TABLE IF NOT EXISTS rows (id INTEGER PRIMARY KEY, data)''')
with open("/run/recorder/first", "w") as file:
    print(*database.execute("SELECT count(*) FROM rows").fetchone(), file=file)
while True:
    row = database.execute("INSERT INTO rows (data) VALUES (randomblob(200))").lastrowid
    os.symlink(str(row), "/run/recorder/next")
    os.rename("/run/recorder/next", "/run/recorder/last")
"""

UNIT = """
[Service]
ExecStart=/usr/bin/python3 /usr/local/recorder.py
ExecStopPost=/bin/echo the last words of boot %b
StateDirectory=recorder
RuntimeDirectory=recorder
Nice=19
[Install]
WantedBy=multi-user.target
"""


def start_recorder(guest):
    (guest.shared / "recorder.py").write_text(RECORDER)
    (guest.shared / "recorder.service").write_text(UNIT)
    guest.run("""cp /shared/recorder.py /usr/local; cp /shared/recorder.service /etc/systemd/system
                 systemctl enable --now recorder; sync""")


def last_commit(guest):
    return int(guest.run("until readlink /run/recorder/last; do sleep 1; done").stdout)


def assert_commits_are_kept(guest, last):
    """Goes by how many rows the recorder found when it started, since it has added more."""
    last_commit(guest)
    output = guest.run(f"""sqlite3 -cmd '.timeout 60000' {DATABASE}/db 'PRAGMA integrity_check' \
                           'SELECT count(*) = max(id) FROM rows'
                           cat /run/recorder/first""").stdout.split()
    assert output[:2] == ["ok", "1"] and int(output[2]) >= last, output


def adopted(guest):
    """Maps each mount point to its statistics."""
    return {mount["mountpoint"]: mount
            for mount in json.loads(guest.run("alphafs stats --json").stdout)}


def assert_nothing_is_left(guest):
    assert guest.run("""alphafs adopt --list; findmnt -t fuse.alphafs,fuseblk.alphafs || true
                        find /etc/systemd/system /var /srv -maxdepth 2 -name '*alphafs*'
                        find /etc/systemd/system -name '*.mount'""").stdout == ""


def reboot_and_find_last_words(guest):
    boot = guest.run("tr -d - < /proc/sys/kernel/random/boot_id").stdout.strip()
    last = last_commit(guest)
    assert guest.reboot() == "running", guest.run("journalctl -b -p warning").stdout
    journal = guest.run(f"journalctl -b {boot} -o cat").stdout
    assert f"the last words of boot {boot}" in journal
    assert "ordering cycle" not in journal and "Failed unmounting" not in journal, journal
    assert_commits_are_kept(guest, last)


def test_the_logs_and_a_busy_database_move_in_survive_and_move_out(guest):
    both = ["/var/log", DATABASE]
    start_recorder(guest)
    last_commit(guest)
    guest.run("test -d /var/log/journal; echo before the adoption | systemd-cat")
    for directory, user in zip(both, ["systemd-journal", "python3"]):
        refusal = guest.run(f"alphafs adopt {directory}", check=False)
        assert refusal.returncode == 1 and f"{user} (process" in refusal.stderr, refusal
        guest.run(f"alphafs adopt {directory} --next-boot -o compress=zstd")

    reboot_and_find_last_words(guest)
    assert sorted(adopted(guest)) == sorted(both)
    assert guest.run("findmnt -no FSTYPE /var/log").stdout == "fuseblk.alphafs\n"
    guest.run("journalctl --verify; find /var -maxdepth 2 -name '.alphafs-*' -exec false {} +")

    reboot_and_find_last_words(guest)
    assert [mount["recovery.was_clean"] for mount in adopted(guest).values()] == [1, 1]
    guest.run("journalctl --verify")

    # journald answers --sync before its own fsync, and may then leave that out.
    guest.run("""echo before the power cut | systemd-cat; sleep 2; journalctl --sync
                 sync /var/log/journal/*/system.journal""")
    last = last_commit(guest)
    guest.cut_power()
    assert guest.boot() == "running"
    assert [mount["recovery.was_clean"] for mount in adopted(guest).values()] == [0, 0]
    assert_commits_are_kept(guest, last)
    guest.run("journalctl --verify")

    for directory, user in zip(both, ["systemd-journal", "python3"]):
        refusal = guest.run(f"alphafs release {directory}", check=False)
        assert refusal.returncode == 1 and f"{user} (process" in refusal.stderr, refusal
        guest.run(f"alphafs release {directory} --next-boot")
    reboot_and_find_last_words(guest)
    assert_nothing_is_left(guest)
    journal = guest.run("journalctl --verify; journalctl -o cat").stdout
    assert "before the adoption" in journal and "before the power cut" in journal


def test_the_machine_boots_without_its_volumes_and_says_why(guest):
    start_recorder(guest)
    last = last_commit(guest)
    guest.run(f"""systemctl stop recorder; alphafs adopt {DATABASE}; systemctl start recorder
                  alphafs adopt /var/log --next-boot""")
    # The daemon belongs to the mount, and not to whoever ran the command.
    pid = adopted(guest)[DATABASE]["pid"]
    assert guest.run(f"cat /proc/{pid}/cgroup").stdout.endswith("/var-lib-recorder.mount\n")
    assert guest.reboot() == "running"

    guest.run("mv /var/lib/alphafs/*.img /root; sync")
    assert guest.reboot() == "degraded"
    assert guest.run("systemctl is-active multi-user.target systemd-journald").returncode == 0
    assert guest.run("systemctl is-active recorder", check=False).stdout == "inactive\n"
    for unit in "var-log", "var-lib-recorder":
        assert f"{unit}.img" in guest.run(f"journalctl -b -u {unit}.mount -p info -o cat").stdout
        assert f"{unit}.img" in guest.console.read_text(errors="replace")
    refusals = guest.run(f"touch {DATABASE}/db /var/log/syslog", check=False).stderr
    assert refusals.count("not permitted") == 2
    assert "alphafs adopt '/var/log'" in guest.run("cat /var/log/*").stdout

    guest.run(f"""mv /root/*.img /var/lib/alphafs
                  alphafs adopt {DATABASE}; systemctl start recorder""")
    assert_commits_are_kept(guest, last)
    warning = guest.run("dpkg --remove alphafs").stderr
    assert "/var/log" in warning and DATABASE in warning
    guest.run(f"""dpkg --install /shared/package.deb; systemctl stop recorder
                  alphafs release {DATABASE}; alphafs release /var/log; systemctl start recorder""")
    assert_commits_are_kept(guest, last)
    assert_nothing_is_left(guest)


def test_the_boot_finishes_a_move_that_a_power_cut_has_ended(new_guest):
    guest = new_guest(disks=["256M"])
    directory = "/srv/a b%n$x"
    listing = f"cd '{directory}'; find . -type f -exec md5sum {{}} + | sort"
    before = guest.run(f"cp -a /usr/share/zsh '{directory}'; sync; {listing}").stdout
    for command, mounted in ("adopt --volume /dev/vdb", ["/srv/a b%25n$x"]), ("release", []):
        for kind, text in guest.stream(f"alphafs {command} '{directory}'"):
            assert kind == "stdout", text
            if "Copying" in text:
                break
        guest.cut_power()
        assert guest.boot() == "running", guest.run("journalctl -b -p warning").stdout
        assert list(adopted(guest)) == mounted
        assert guest.run(listing).stdout == before
    assert_nothing_is_left(guest)
