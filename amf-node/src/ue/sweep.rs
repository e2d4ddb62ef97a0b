//! Waking contexts by a tag, above all those whose timer is overdue because its owner is gone.

use std::{sync::Arc, time::Duration};

use amfset_core::{Event, Lookup};
use amfset_udsf::{Error, Operator, RecordId, Tag};
use futures::{StreamExt, TryStreamExt, stream};
use tokio::time::sleep;
use tracing::debug;

use super::{Verdict, record, route};
use crate::{amf::Amf, control::Pages, pace::Pace};

const PERIOD: Duration = Duration::from_secs(1);
/// Until then, a timer is left to its owner.
const OVERDUE: Duration = Duration::from_secs(1);
const WIDTH: usize = 32;

pub async fn run(amf: Arc<Amf>) {
    loop {
        sleep(PERIOD).await;
        let (view, Some(table)) = (amf.set.view(), amf.table()) else { continue };
        let is_mine = |id: &RecordId| {
            view.caretaker(id).is_some_and(|member| amf.set.is_me(member))
                && record::key(id).is_some_and(|key| !table.holds(&key))
        };
        let overdue = record::due_tag(amf.clock.now() - OVERDUE);
        if let Err(error) = wake_all(&amf, Operator::Lt, overdue, WIDTH, &Pace::new(None), is_mine).await {
            debug!("the timer sweep is interrupted: {error}");
        }
    }
}

/// Wakes the contexts that a search finds, `width` at a time and at a pace, and says how many.
pub async fn wake_all(
    amf: &Arc<Amf>,
    operator: Operator,
    tag: Tag,
    width: usize,
    pace: &Pace,
    wanted: impl Fn(&RecordId) -> bool,
) -> Result<usize, Error> {
    let wake = &Arc::new(Event::Wake);
    let (mut pages, mut woken) = (Pages::new(&*amf.store, operator, tag), 0);
    while let Some(page) = pages.next().await? {
        let keys: Vec<_> = page.iter().filter(|id| wanted(id)).filter_map(|id| record::key(id)).collect();
        woken += keys.len();
        let waking = stream::iter(keys).map(Ok).try_for_each_concurrent(width, |key| async move {
            pace.wait().await;
            match route::deliver(amf, Lookup::Key(key), wake, None).await {
                Verdict::Retry => Err(Error::Unavailable("no member takes the UE".into())),
                _ => Ok(()),
            }
        });
        waking.await?;
    }
    Ok(woken)
}
