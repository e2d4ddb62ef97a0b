//! The folder that `init` fills. It never replaces a file, since a lost key loses what it has sealed.

use std::{
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use anyhow::Context;

pub struct Folder {
    path: PathBuf,
    pub written: Vec<String>,
    pub kept: Vec<String>,
}

#[derive(Clone, Copy)]
pub enum Secrecy {
    Public = 0o644,
    Secret = 0o600,
}

impl Folder {
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        fs::create_dir_all(path).with_context(|| format!("cannot make {}", path.display()))?;
        Ok(Self { path: path.into(), written: Vec::new(), kept: Vec::new() })
    }

    pub fn has(&self, name: &str) -> bool {
        self.path.join(name).exists()
    }

    /// Returns what the file has afterwards.
    pub fn put(&mut self, name: &str, secrecy: Secrecy, text: &str) -> anyhow::Result<String> {
        let path = self.path.join(name);
        if self.has(name) {
            self.kept.push(name.into());
            return Ok(amfset_reader::read_text(&path)?);
        }
        // Under another name until it is whole, or a full disk would leave a stump that the next run keeps.
        let partial = path.with_added_extension("partial");
        let write = || -> io::Result<()> {
            path.parent().map(fs::create_dir_all).transpose()?;
            let _ = fs::remove_file(&partial);
            let mut file = File::options().write(true).create_new(true).mode(secrecy as u32).open(&partial)?;
            file.write_all(text.as_bytes())?;
            file.sync_all()?;
            fs::rename(&partial, &path)
        };
        write().with_context(|| format!("cannot write {}", path.display()))?;
        self.written.push(name.into());
        Ok(text.into())
    }
}
