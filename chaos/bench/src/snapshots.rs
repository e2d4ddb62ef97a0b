//! The latency while a member of the Raft group writes a snapshot, and frees the old one and its log.
//!
//! Nothing asks for a snapshot: the load goes on until one is due.

use std::{
    collections::BTreeMap,
    fs,
    path::PathBuf,
    time::{Duration, SystemTime},
};

use amfset_lab::lab::Lab;
use anyhow::{Context, bail};
use tokio::time::sleep;

use super::{
    generator::{ENDLESS, Generator},
    report::{Snapshots, Spread},
};

const POLL: Duration = Duration::from_millis(250);
/// A member has freed its log when no more of it has gone for this long.
const QUIET: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_secs(3600);

/// A member's data directory.
struct Member {
    dir: PathBuf,
    first_segment: Option<PathBuf>,
    /// When `first_segment` last changed, if the snapshot behind that is yet to be counted.
    freed: Option<SystemTime>,
}

/// From the start of a snapshot until the log before it is gone.
struct Window {
    began: SystemTime,
    ended: SystemTime,
    octets: u64,
}

pub async fn measure(lab: &Lab, generator: &Generator, rate: u32, count: u8) -> anyhow::Result<Snapshots> {
    let dirs = lab.hosts().iter().map(|host| lab.dir().join(&host.name)).filter(|dir| dir.is_dir());
    let mut members: Vec<_> = dirs.map(Member::new).collect();
    generator.balance().await?;
    // How many releases had ended at each instant.
    let (began, mut marks, mut windows) = (SystemTime::now(), Vec::new(), BTreeMap::new());
    let watch = async {
        while windows.len() < count.into() {
            sleep(POLL).await;
            marks.push((SystemTime::now(), generator.releases_ended()));
            for (n, member) in members.iter_mut().enumerate() {
                // A member that pauses while it frees its log reports one snapshot twice.
                windows.extend(member.poll()?.filter(|it| it.began > began).map(|it| ((n, it.began), it)));
            }
        }
        anyhow::Ok(())
    };
    tokio::select! {
        watched = watch => watched?,
        _ = generator.offer(rate, ENDLESS) => {}
        () = sleep(PATIENCE) => bail!("at {rate} cycles a second, too few snapshots are due in an hour"),
    }
    let (tally, windows) = (generator.finish().await?, Vec::from_iter(windows.into_values()));
    let ended_by = |time| marks.iter().rev().find(|(at, _)| *at <= time).map_or(0, |(_, releases)| *releases);
    let spans: Vec<_> = windows.iter().map(|window| ended_by(window.began)..ended_by(window.ended + QUIET)).collect();
    let met = tally.releases.iter().enumerate().filter(|(n, _)| spans.iter().any(|span| span.contains(n)));
    let mut met: Vec<_> = met.map(|(_, time)| *time).collect();
    let took = windows.iter().filter_map(|window| window.ended.duration_since(window.began).ok());
    Ok(Snapshots {
        offered_per_s: rate,
        count: windows.len(),
        bytes: windows.iter().map(|window| window.octets).max().unwrap_or_default(),
        longest_ms: took.max().unwrap_or_default().as_millis() as u64,
        releases: met.len(),
        release_ms: Spread::of(&mut met),
        failed: tally.failed,
    })
}

impl Member {
    fn new(dir: PathBuf) -> Self {
        let member = Self { dir, first_segment: None, freed: None };
        Self { first_segment: member.find_first_segment(), ..member }
    }

    fn find_first_segment(&self) -> Option<PathBuf> {
        let files = fs::read_dir(&self.dir).ok()?.flatten();
        files.filter(|file| file.file_name().as_encoded_bytes().starts_with(b"log-")).map(|file| file.path()).min()
    }

    fn poll(&mut self) -> anyhow::Result<Option<Window>> {
        let first_segment = self.find_first_segment();
        if first_segment != self.first_segment {
            (self.first_segment, self.freed) = (first_segment, Some(SystemTime::now()));
        }
        let is_quiet = |freed: &mut SystemTime| freed.elapsed().is_ok_and(|quiet| quiet >= QUIET);
        let Some(ended) = self.freed.take_if(is_quiet) else { return Ok(None) };
        let snapshot = fs::metadata(self.dir.join("snapshot")).context("a log is freed, but has no snapshot")?;
        let began = snapshot.created().context("the file system does not say when a snapshot began")?;
        Ok(Some(Window { began, ended, octets: snapshot.len() }))
    }
}
