//! A network and mount namespace of the run's own, in which packets can be dropped and a disk can be filled.

use std::{
    env,
    fs::{self, File},
    io::{self, Write},
    net::IpAddr,
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use anyhow::{Context, bail, ensure};

/// Set for the process that `unshare` starts.
const MARKER: &str = "INSIDE_AMFSET_NAMESPACE";
/// Room for a node's log before it is compacted, and for two snapshots.
const DISK_SIZE: &str = "size=256m";
const FILLER: &str = "filler";

/// Proof that this process is alone in namespaces that it made. They end with it.
#[derive(Debug, Clone, Copy)]
pub struct Namespace(());

/// A small file system. It is unmounted when this is dropped.
pub(super) struct Disk(PathBuf);

fn command(program: &str) -> Command {
    let mut command = Command::new(program);
    // An ordinary user's PATH often lacks the directories of `ip` and `nft`.
    let path = env::var("PATH").unwrap_or_default();
    command.env("PATH", format!("{path}:/usr/sbin:/sbin"));
    command
}

fn run(command: &mut Command) -> anyhow::Result<String> {
    let program = command.get_program().to_string_lossy().into_owned();
    let output = command.stdin(Stdio::null()).output().with_context(|| format!("cannot run `{program}`"))?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(String::from_utf8_lossy(&output.stdout).into())
}

fn nft(script: &str) -> anyhow::Result<()> {
    run(command("nft").arg(script)).map(drop)
}

/// Root may lack the right, as in a container, and still be allowed a user namespace.
fn unshare(as_user: bool) -> Command {
    let mut unshare = command("unshare");
    unshare.args(["--net", "--mount"]).args(as_user.then_some("--map-root-user")).arg("--");
    unshare
}

impl Namespace {
    /// Starts this program again, with the same arguments, in new namespaces. There it returns the proof.
    pub fn enter() -> anyhow::Result<Self> {
        if env::var_os(MARKER).is_some() {
            let interfaces = run(command("ip").args(["-oneline", "link", "show", "up"]))?;
            ensure!(interfaces.trim().is_empty(), "{MARKER} is set, but this network namespace is in use");
            run(command("ip").args(["link", "set", "lo", "up"]))?;
            nft("add table ip amfset; add chain ip amfset cuts { type filter hook input priority 0; }")?;
            return Ok(Self(()));
        }
        let probe = |as_user| run(unshare(as_user).args(["sh", "-c", "ip link set lo up && nft add table ip amfset"]));
        let as_user = probe(false).map(|_| false).or_else(|_| probe(true).map(|_| true)).context(
            "this needs a network namespace and a firewall: run it as root, or where user namespaces are allowed, \
             with util-linux, iproute2 and nftables installed",
        )?;
        let error = unshare(as_user).arg(env::current_exe()?).args(env::args_os().skip(1)).env(MARKER, "1").exec();
        bail!("cannot run `unshare`: {error}")
    }

    /// From now on exactly these packets are lost: those from the first of a pair to the second.
    pub fn drop_packets(self, cuts: impl Iterator<Item = (IpAddr, IpAddr)>) -> anyhow::Result<()> {
        let rules = cuts.map(|(from, to)| format!("; add rule ip amfset cuts ip saddr {from} ip daddr {to} drop"));
        nft(&format!("flush chain ip amfset cuts{}", rules.collect::<String>()))
    }

    pub(super) fn mount_disk(self, dir: PathBuf) -> anyhow::Result<Disk> {
        fs::create_dir_all(&dir)?;
        run(command("mount").args(["-t", "tmpfs", "-o", DISK_SIZE, "amfset"]).arg(&dir))?;
        Ok(Disk(dir))
    }
}

impl Disk {
    fn filler(&self) -> PathBuf {
        self.0.join(FILLER)
    }

    pub async fn fill(&self) -> anyhow::Result<()> {
        let filler = self.filler();
        Ok(tokio::task::spawn_blocking(move || write_until_full(&filler)).await??)
    }

    pub fn free(&self) -> anyhow::Result<()> {
        Ok(fs::remove_file(self.filler())?)
    }
}

fn write_until_full(path: &Path) -> io::Result<()> {
    let (mut file, zeros) = (File::create(path)?, vec![0; 1 << 20]);
    loop {
        match file.write_all(&zeros) {
            Err(error) if error.kind() == io::ErrorKind::StorageFull => return Ok(()),
            written => written?,
        }
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        let _ = run(command("umount").arg("--lazy").arg(&self.0));
    }
}
