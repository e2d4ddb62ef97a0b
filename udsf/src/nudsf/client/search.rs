//! Ordered, paged searches on a UDSF that promises no order.

use amfset_sbi_model::{Request, decode_segment};

use super::{
    ID_TAG, NudsfStore,
    model::{ComparisonOperator as Op, ConditionOperator, RecordSearchResult, SearchExpression},
    refused,
};
use crate::{Error, Filter, Operator, Query, RecordId};

/// IDs that are wanted from one request, which asks for twice as many.
const PAGE: usize = 1000;

fn compare(op: Op, tag: &str, value: &str) -> SearchExpression {
    SearchExpression::Comparison { op, tag: tag.into(), value: value.into() }
}

/// AND and OR need two units or more (6.1.6.2.8).
fn join(cond: ConditionOperator, units: Vec<SearchExpression>) -> SearchExpression {
    match (<[_; 1]>::try_from(units), cond) {
        (Ok([only]), _) => only,
        (Err(units), ConditionOperator::And) if units.is_empty() => compare(Op::Gte, ID_TAG, ""),
        (Err(units), _) if units.is_empty() => compare(Op::Eq, ID_TAG, ""),
        (Err(units), cond) => SearchExpression::Condition { cond, units },
    }
}

fn expression(filter: &Filter) -> SearchExpression {
    match filter {
        Filter::Compare(operator, tag) => {
            let ops: &[Op] = match operator {
                Operator::Eq => &[Op::Eq],
                Operator::Neq => &[Op::Lt, Op::Gt],
                Operator::Gt => &[Op::Gt],
                Operator::Gte => &[Op::Gte],
                Operator::Lt => &[Op::Lt],
                Operator::Lte => &[Op::Lte],
            };
            join(ConditionOperator::Or, ops.iter().map(|op| compare(*op, &tag.name, &tag.value)).collect())
        }
        Filter::And(units) => join(ConditionOperator::And, units.iter().map(expression).collect()),
        Filter::Or(units) => join(ConditionOperator::Or, units.iter().map(expression).collect()),
        Filter::Not(unit) => {
            SearchExpression::Condition { cond: ConditionOperator::Not, units: vec![expression(unit)] }
        }
    }
}

impl NudsfStore {
    pub(super) async fn find(&self, query: &Query, limit: usize) -> Result<Vec<RecordId>, Error> {
        let mut found: Vec<RecordId> = Vec::new();
        // An answer that was cut short is any subset. Its lowest IDs still bound the true lowest from above.
        let mut bound: Option<RecordId> = None;
        while found.len() < limit {
            let wanted = PAGE.min(limit - found.len());
            // Fences have no tags, and the bound on the ID keeps them out.
            let after =
                found.last().or(query.after.as_ref()).map(|id| &**id).or(query.filter.matches(&[]).then_some(""));
            let units =
                [after.map(|id| compare(Op::Gt, ID_TAG, id)), bound.as_ref().map(|id| compare(Op::Lte, ID_TAG, id))];
            let units = [expression(&query.filter)].into_iter().chain(units.into_iter().flatten()).collect();
            let (ids, whole) = self.references(&join(ConditionOperator::And, units), 2 * wanted).await?;
            if !whole {
                let lower =
                    ids.iter().take(wanted).next_back().filter(|id| bound.as_ref().is_none_or(|bound| *id < bound));
                bound = Some(lower.ok_or_else(|| refused("its search results cannot be paged"))?.clone());
                continue;
            }
            found.extend(ids);
            if bound.take().is_none() {
                break;
            }
        }
        found.truncate(limit);
        Ok(found)
    }

    /// In order, and whether they are all that match.
    async fn references(&self, filter: &SearchExpression, limit: usize) -> Result<(Vec<RecordId>, bool), Error> {
        let request = Request::get(&self.records).with_json_query("filter", filter).with_query("limit-range", limit);
        let response = self.call(request).await?.success().map_err(refused)?;
        let result =
            if response.status == 204 { RecordSearchResult::default() } else { response.json().map_err(refused)? };
        let id = |uri: &String| decode_segment(uri.rsplit('/').next().unwrap_or_default()).into();
        let mut ids: Vec<RecordId> = result.references.iter().map(id).collect();
        ids.sort_unstable();
        let whole = ids.len() < limit && result.count <= ids.len();
        Ok((ids, whole))
    }
}
