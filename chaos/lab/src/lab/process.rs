//! A child process that does not outlive the lab.

use std::{
    fs::{self, File},
    io::{Read, Seek, SeekFrom},
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Stdio},
};

use anyhow::{Context, ensure};
use nix::{
    sys::{
        prctl::set_pdeathsig,
        signal::{Signal, kill},
    },
    unistd::{Pid, getppid},
};

use super::Host;

const TAIL_OCTETS: i64 = 4096;
const TAIL_LINES: usize = 5;

/// The child's half of `--parent`: the kernel kills it when the lab ends, however that happens. Until then
/// it takes the lab's [impairments](super::Impairment).
pub fn die_with(parent: i32) -> anyhow::Result<()> {
    set_pdeathsig(Signal::SIGKILL)?;
    ensure!(getppid() == Pid::from_raw(parent), "process {parent} is not the parent, or has ended");
    Ok(super::impairment::obey()?)
}

pub(super) struct Process {
    child: Child,
    log: PathBuf,
}

/// What a process has used so far.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Usage {
    pub resident_bytes: u64,
    pub disk_bytes: u64,
}

impl Process {
    /// The calling thread must live as long as the lab, because the kernel takes it for the parent.
    pub fn spawn(binary: &Path, dir: &Path, host: &Host) -> anyhow::Result<Self> {
        let log = dir.join(format!("{}.log", host.name));
        let output = File::options().create(true).append(true).open(&log).with_context(|| log.display().to_string())?;
        let child = Command::new(binary)
            .args([host.role.command(), "--config"])
            .arg(dir.join(format!("{}.toml", host.name)))
            .args(["--parent", &std::process::id().to_string()])
            .current_dir(dir)
            .stdin(Stdio::null())
            .stdout(output.try_clone()?)
            .stderr(output)
            // Ctrl-C is for the lab, which then ends its processes.
            .process_group(0)
            .spawn();
        Ok(Self { child: child.with_context(|| format!("cannot start {}", binary.display()))?, log })
    }

    /// `None` once it has ended, when the number may be another's.
    pub fn pid(&mut self) -> Option<u32> {
        self.ended().is_none().then(|| self.child.id())
    }

    pub fn ended(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().ok().flatten()
    }

    /// Does nothing to a process that has ended.
    pub fn signal(&mut self, signal: Signal) {
        if let Some(pid) = self.pid() {
            let _ = kill(Pid::from_raw(pid as i32), signal);
        }
    }

    pub fn log_tail(&self) -> String {
        let mut octets = Vec::new();
        if let Ok(mut file) = File::open(&self.log) {
            let _ = file.seek(SeekFrom::End(-TAIL_OCTETS));
            let _ = file.read_to_end(&mut octets);
        }
        let text = String::from_utf8_lossy(&octets);
        let lines: Vec<_> = text.lines().collect();
        lines[lines.len().saturating_sub(TAIL_LINES)..].join("\n")
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.signal(Signal::SIGKILL);
        let _ = self.child.wait();
    }
}

pub fn resident_bytes(pid: u32) -> Option<u64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}

pub(super) fn disk_bytes(dir: &Path) -> u64 {
    let size = |entry: fs::DirEntry| match entry.metadata() {
        Ok(metadata) if metadata.is_dir() => disk_bytes(&entry.path()),
        Ok(metadata) => metadata.len(),
        Err(_) => 0,
    };
    fs::read_dir(dir).into_iter().flatten().flatten().map(size).sum()
}
