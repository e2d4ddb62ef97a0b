//! Where, when and how to page a UE.

use amfset_types::{GlobalRanNodeId, Tai, stored_enum, stored_struct};
use bytes::Bytes;

use crate::{
    Cgi, EutraCgi,
    per::{Int, IntExt, Item, List, Ordinal},
};

enumerations! {
    /// In radio frames.
    PagingDrx { V32, V64, V128, V256; ... }
    NbIotDefaultPagingDrx { Rf128, Rf256, Rf512, Rf1024; ... }
    NbIotPagingDrx { Rf32, Rf64, Rf128, Rf256, Rf512, Rf1024; ... }
    NextPagingAreaScope { Same, Changed; ... }
    /// In hyperframes of 10.24 s.
    NrEdrxCycle { HfQuarter, HfHalf, Hf1, Hf2, Hf4, Hf8, Hf16, Hf32, Hf64, Hf128, Hf256, Hf512, Hf1024; ... }
    EutraEdrxCycle { HfHalf, Hf1, Hf2, Hf4, Hf6, Hf8, Hf10, Hf12, Hf14, Hf16, Hf32, Hf64, Hf128, Hf256; ... }
    NbIotEdrxCycle { Hf2, Hf4, Hf6, Hf8, Hf10, Hf12, Hf14, Hf16, Hf32, Hf64, Hf128, Hf256, Hf512, Hf1024; ... }
}

sequences! {
    /// Information on Recommended Cells and RAN Nodes for Paging (9.3.1.100). Neither list may be empty.
    RecommendedForPaging {
        M cells: Vec<RecommendedCell> as Item<List<16>>,
        M nodes: Vec<PagingTarget> as Item<List<16, Item>>,
    }

    #[derive(Copy)]
    RecommendedCell {
        M cgi: Cgi,
        O seconds_stayed: Option<u16> as Int<0, 4095>,
    }

    /// Paging Assistance Data for CE Capable UE (9.3.1.141).
    CePagingAssistance {
        M cgi: EutraCgi,
        M coverage_enhancement_level: Bytes,
    }

    /// Assistance Data for Paging (9.3.1.69).
    PagingAssistance {
        O recommended_cells: Vec<RecommendedCell> as Item<Item<List<16>>>,
        O attempt: Option<PagingAttempt>,
        + 207 Ignore ce: Option<CePagingAssistance>,
    }

    #[derive(Copy)]
    PagingAttempt {
        M count: u8 as IntExt<1, 16>,
        M intended: u8 as IntExt<1, 16>,
        O next_area_scope: Option<NextPagingAreaScope>,
    }

    RadioCapabilityForPaging {
        O nr: Option<Bytes>,
        O eutra: Option<Bytes>,
        + 214 Ignore nb_iot: Option<Bytes>,
    }

    #[derive(Copy)]
    NrEdrx {
        M cycle: NrEdrxCycle,
        /// 1 to 32, in units of 1.28 s.
        O time_window: Option<u8> as Ordinal<16>,
    }

    #[derive(Copy)]
    EutraEdrx {
        M cycle: EutraEdrxCycle,
        /// 1 to 16, in units of 1.28 s.
        O time_window: Option<u8> as Ordinal<16>,
    }

    #[derive(Copy)]
    NbIotEdrx {
        M cycle: NbIotEdrxCycle,
        /// 1 to 16, in units of 2.56 s.
        O time_window: Option<u8> as Ordinal<16>,
    }
}

choices! {
    #[derive(Copy)]
    PagingTarget {
        0 Node(GlobalRanNodeId),
        1 Tai(Tai),
    }
}

stored_struct!(RecommendedForPaging { 1: cells, 2: nodes });
stored_struct!(RecommendedCell { 1: cgi, 2: seconds_stayed });
stored_struct!(CePagingAssistance { 1: cgi, 2: coverage_enhancement_level });
stored_struct!(PagingAssistance { 1: recommended_cells, 2: attempt, 3: ce });
stored_struct!(PagingAttempt { 1: count, 2: intended, 3: next_area_scope });
stored_struct!(RadioCapabilityForPaging { 1: nr, 2: eutra, 3: nb_iot });
stored_struct!(NrEdrx { 1: cycle, 2: time_window });
stored_struct!(EutraEdrx { 1: cycle, 2: time_window });
stored_struct!(NbIotEdrx { 1: cycle, 2: time_window });
stored_enum!(PagingTarget { 1: Node(node), 2: Tai(tai) });
