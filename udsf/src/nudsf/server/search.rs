//! The collection of records: search and bulk deletion (TS 29.598 6.1.3.2).

use amfset_sbi_model::{ProblemDetails, Request, Response, cause};
use futures::{StreamExt, TryStreamExt, stream};

use super::{
    Answer, Udsf,
    document::{Document, Edit, Storage, Versioned, check_length},
};
use crate::{
    Filter, Operator, Tag, limits,
    nudsf::model::{ComparisonOperator, ConditionOperator, Record, RecordIdList, RecordSearchResult, SearchExpression},
    scan::{self, Scan},
};

/// AdvancedQuery and BulkOperations (6.1.8).
const FEATURES: u32 = 0b1001;
/// Deletions that run side by side.
pub const WIDTH: usize = 128;

/// The features that both sides have (TS 29.500 6.6.2).
pub fn common_features(theirs: &str) -> String {
    format!("{:x}", theirs.chars().next_back().and_then(|digit| digit.to_digit(16)).unwrap_or(0) & FEATURES)
}

pub fn bad_filter(detail: impl std::fmt::Display) -> ProblemDetails {
    ProblemDetails::new(400, cause::MANDATORY_QUERY_PARAM_INCORRECT).with_param("query filter").with_detail(detail)
}

pub fn no_filter() -> ProblemDetails {
    ProblemDetails::new(400, cause::MANDATORY_QUERY_PARAM_MISSING).with_param("query filter")
}

/// Matches nothing outside the storage.
pub fn filter<D: Document>(storage: &Storage, expression: Option<&SearchExpression>) -> Result<Filter, ProblemDetails> {
    let Some(expression) = expression else { return Ok(storage.all::<D>()) };
    let filter = translate::<D>(storage, expression)?;
    Ok(if filter.matches(&[]) { Filter::And(vec![storage.all::<D>(), filter]) } else { filter })
}

fn translate<D: Document>(storage: &Storage, expression: &SearchExpression) -> Result<Filter, ProblemDetails> {
    match expression {
        // 6.1.3.2.3.2
        SearchExpression::Comparison { op: ComparisonOperator::Gte, tag, .. } if tag.is_empty() => {
            Ok(storage.all::<D>())
        }
        SearchExpression::Comparison { op, tag, value } => {
            check_length(tag).and(check_length(value))?;
            let compare = |operator| Filter::Compare(operator, Tag::new(storage.key::<D>(tag), &**value));
            Ok(match op {
                ComparisonOperator::Eq => compare(Operator::Eq),
                ComparisonOperator::Neq => Filter::Not(Box::new(compare(Operator::Eq))),
                ComparisonOperator::Gt => compare(Operator::Gt),
                ComparisonOperator::Gte => compare(Operator::Gte),
                ComparisonOperator::Lt => compare(Operator::Lt),
                ComparisonOperator::Lte => compare(Operator::Lte),
            })
        }
        SearchExpression::Condition { cond, units } => {
            let each = units.iter().map(|unit| translate::<D>(storage, unit));
            match (cond, &units[..]) {
                (ConditionOperator::Not, [unit]) => Ok(Filter::Not(Box::new(translate::<D>(storage, unit)?))),
                (ConditionOperator::Not, _) | (_, []) => Err(bad_filter("NOT has one unit, and AND and OR have some")),
                (ConditionOperator::And, _) => each.collect::<Result<_, _>>().map(Filter::And),
                (ConditionOperator::Or, _) => each.collect::<Result<_, _>>().map(Filter::Or),
            }
        }
        SearchExpression::Ids(_) => Err(bad_filter("recordIdList stands alone, in a search of records")),
    }
}

/// Whether a document that a search found still matches.
pub fn still_matches<D: Document>(storage: &Storage, filter: &Filter, found: &Versioned<D>) -> bool {
    let mut tags = found.document.tags(storage);
    tags.push(storage.collection_tag::<D>());
    filter.matches(&Vec::from_iter(tags.iter().map(|tag| (&*tag.name, &*tag.value))))
}

impl Udsf {
    pub async fn search_records(&self, storage: &Storage, request: &Request) -> Answer {
        let (expression, count_only) =
            (request.json_query("filter")?, request.parse_query("count-indicator")? == Some(true));
        let limit = request.parse_query("limit-range")?.filter(|_| !count_only).unwrap_or(usize::MAX);
        let supported_features = request.query("supported-features").map(|theirs| common_features(&theirs));
        let mut result = RecordSearchResult { supported_features, ..Default::default() };
        let mut ids = match expression {
            Some(SearchExpression::Ids(list)) => self.existing_records(storage, list).await?,
            _ if count_only => {
                let mut scan = Scan::matching(&*self.store, filter::<Record>(storage, expression.as_ref())?);
                while let Some(page) = scan.ids().await? {
                    result.count += page.len();
                }
                Vec::new()
            }
            _ => self.find::<Record>(storage, filter::<Record>(storage, expression.as_ref())?, limit).await?,
        };
        ids.truncate(limit);
        result.count += ids.len();
        result.references = ids.iter().filter(|_| !count_only).map(|id| self.record_uri(storage, id)).collect();
        Ok(if result.count == 0 { Response::no_content() } else { Response::ok(&result) })
    }

    async fn existing_records(&self, storage: &Storage, list: RecordIdList) -> Result<Vec<String>, ProblemDetails> {
        limits::at_most("IDs in a list", list.record_id_list.len(), WIDTH)?;
        let keys = list.record_id_list.iter().map(|id| storage.key::<Record>(id)).collect();
        let found = scan::fetch(&*self.store, keys).await?;
        Ok(found.iter().filter_map(|(key, _)| Some(Storage::split(key)?.2.to_owned())).collect())
    }

    pub async fn delete_records(&self, storage: &Storage, request: &Request) -> Answer {
        let (ids, filter) = match request.json_query("filter")?.ok_or_else(no_filter)? {
            SearchExpression::Ids(list) => (self.existing_records(storage, list).await?, storage.all::<Record>()),
            expression => {
                let filter = filter::<Record>(storage, Some(&expression))?;
                (self.find::<Record>(storage, filter.clone(), limits::SEARCH_RESULTS).await?, filter)
            }
        };
        let delete = &deletion(storage, &filter);
        let deleted =
            deleted(ids, |id| async move { Ok((self.edit_record(storage, &id, delete).await?.changed, id)) }).await?;
        Ok(if deleted.is_empty() {
            Response::no_content()
        } else {
            Response::ok(&RecordIdList { record_id_list: deleted })
        })
    }
}

/// Deletes a document unless it has ceased to match since the search.
pub fn deletion<D: Document>(
    storage: &Storage,
    filter: &Filter,
) -> impl Fn(Option<&Versioned<D>>) -> Result<Edit<D>, ProblemDetails> {
    |old| Ok(if old.is_some_and(|old| still_matches(storage, filter, old)) { Edit::Delete } else { Edit::Keep })
}

/// The IDs for which `delete` says that it has deleted.
pub async fn deleted<F>(ids: Vec<String>, delete: impl Fn(String) -> F) -> Result<Vec<String>, ProblemDetails>
where
    F: Future<Output = Result<(bool, String), ProblemDetails>>,
{
    let outcomes: Vec<_> = stream::iter(ids).map(delete).buffered(WIDTH).try_collect().await?;
    Ok(outcomes.into_iter().filter_map(|(deleted, id)| deleted.then_some(id)).collect())
}
