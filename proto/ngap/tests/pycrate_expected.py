"""What each sample is meant to say, in the names of the ASN.1 and in the order of the samples.

A word that ends in a colon names an IE. Octets are hex, and bits are hex/length.
"""

AMF, RAN, PLMN = 0xFEDCBA9876, 0x87654321, "00f110"
AMF_ID, RAN_ID = f"AMF-UE-NGAP-ID: {AMF}", f"RAN-UE-NGAP-ID: {RAN}"
IDS = f"{AMF_ID} {RAN_ID}"
TAI, GNB, NG_ENB = f"{PLMN} 0a0b0c", f"{PLMN} 2abcde/22", f"{PLMN} 1/20"
NR_CGI, EUTRA_CGI = f"{PLMN} 987654321/36", f"{PLMN} 8765432/28"
GUAMI, S_TMSI = f"{PLMN} ca/8 3f8/10 21/6", "3f8/10 21/6 c0000001"
SLICE, SLICES = "01 112233", "01 112233 02"
IP = "c0000201/32"
IP_PORT = "EndpointIPAddressAndPort: 20010db8000000000000000000000001/128 960c"
KEY, AMBR = f"{'ab' * 32}/256", "4000000000000 1000"
CONNECTIONS = f"{AMF} {RAN} {RAN}"
DIAGNOSIS = "21 unsuccessful-outcome notify reject 999 missing"

CAUSE = "Cause: user-inactivity"
DIAGNOSTICS = f"CriticalityDiagnostics: {DIAGNOSIS}"
FAILURE = f"{CAUSE} TimeToWait: v10s {DIAGNOSTICS}"
LOCATION = f"""UserLocationInformation: {NR_CGI} {TAI} e0000001 PSCellInformation: {EUTRA_CGI}
    NID: abcdef01234/44 NRNTNTAIInformation: {PLMN} 000001 000002 000002"""
RAN_NODE = f"""RANNodeName: gnb1 SupportedTAList: 0a0b0c {PLMN} {SLICES} RAT-Information: nR-LEO
    DefaultPagingDRX: v256"""
NB_IOT_DRX, RETAINED = "NB-IoT-DefaultPagingDRX: rf512", "UERetentionInformation: ues-retained"
AMF_NODE = f"""AMFName: amf1 ServedGUAMIList: {GUAMI} amf2 GUAMIType: mapped RelativeAMFCapacity: 200
    PLMNSupportList: {PLMN} {SLICES}"""
SON = f"{GNB} {TAI} {NG_ENB} {TAI} xn-TNL-configuration-info"
NAS, NSSAI = "NAS-PDU: 7e0044", f"AllowedNSSAI: {SLICES}"
PRIORITY, RFSP = "RANPagingPriority: 256", "IndexToRFSP: 255"
UE_AMBR, RADIO = f"UEAggregateMaximumBitRate: {AMBR}", "UERadioCapability: fffe"
FOR_PAGING = "UERadioCapabilityForPaging: f1 f2 UERadioCapabilityForPagingOfNB-IoT: f3"
CE = f"PagingAssisDataforCEcapabUE: {EUTRA_CGI} fffe"
ASSISTANCE = f"CoreNetworkAssistanceInformationForInactive: 3fe/10 v64 29/8 true {TAI}"
CAPABILITIES = "UESecurityCapabilities: e000/16 c000/16 8000/16 4000/16"
SECURITY = f"SecurityContext: 5 {KEY} NewSecurityContextInd: true"
IMEISV, INACTIVE = "MaskedIMEISV: 8123456789ffff01/64", "RRCInactiveTransitionReportRequest: cancel-report"
TO_EPS, FROM_EPS = "HandoverType: fivegs-to-eps", "HandoverType: eps-to-5gs"
TO_TARGET, TO_SOURCE = "SourceToTarget-TransparentContainer: fffe", "TargetToSource-TransparentContainer: fffe"
FAILED_TO_SOURCE = "TargettoSource-Failure-TransparentContainer: fffe"
STATUS = "RANStatusTransfer-TransparentContainer: 1 7 0 8 0"

PSR = "PDUSessionResource"
UPLINK, DOWNLINK, FORWARDING = (f"{IP} 0000000{teid}" for teid in (1, 2, 3))
ARP = "15 may-trigger-pre-emption not-pre-emptable"
GBR_FLOW, FAILED_FLOW = f"2 1 {ARP} 400 300 200 100", "63 user-inactivity"
SETUP = f"""{SLICE} PDUSessionAggregateMaximumBitRate: {AMBR} UL-NGU-UP-TNLInformation: {UPLINK}
    PDUSessionType: ipv4v6 QosFlowSetupRequestList: 1 9 {ARP} {GBR_FLOW}"""
SET_UP, FAILED, ENDED = f"5 {DOWNLINK} 1 dl {FAILED_FLOW}", f"5 user-inactivity {DIAGNOSIS}", "5 user-inactivity"
VOLUME = f"00000001 00000002 3 {2**64 - 1}"
USAGE = f"eutra {VOLUME} 1 nr-unlicensed {VOLUME}"

INTERFACE = [
    f"NGSetupRequest GlobalRANNodeID: {GNB} {RAN_NODE} {RETAINED} {NB_IOT_DRX}",
    f"NGSetupResponse {AMF_NODE} {DIAGNOSTICS} {RETAINED}",
    f"NGSetupFailure {FAILURE}",
    f"""RANConfigurationUpdate {RAN_NODE} GlobalRANNodeID: {GNB}
        NGRAN-TNLAssociationToRemoveList: {IP} {IP_PORT} {NB_IOT_DRX}""",
    f"RANConfigurationUpdateAcknowledge {DIAGNOSTICS}",
    f"RANConfigurationUpdateFailure {FAILURE}",
    f"""AMFConfigurationUpdate {AMF_NODE} AMF-TNLAssociationToAddList: {IP_PORT} both 7
        AMF-TNLAssociationToRemoveList: {IP} TNLAssociationTransportLayerAddressNGRAN: {IP_PORT}
        AMF-TNLAssociationToUpdateList: {IP} non-ue 0""",
    f"""AMFConfigurationUpdateAcknowledge AMF-TNLAssociationSetupList: {IP}
        AMF-TNLAssociationFailedToSetupList: {IP_PORT} unspecified {DIAGNOSTICS}""",
    f"AMFConfigurationUpdateFailure {FAILURE}",
    f"AMFStatusIndication UnavailableGUAMIList: {GUAMI} apply-timer amf2",
    f"NGReset {CAUSE} ResetType: {CONNECTIONS}",
    f"NGResetAcknowledge UE-associatedLogicalNG-connectionList: {CONNECTIONS} {DIAGNOSTICS}",
    f"ErrorIndication {IDS} {CAUSE} {DIAGNOSTICS} FiveG-S-TMSI: {S_TMSI}",
    f"""OverloadStart AMFOverloadResponse: reject-rrc-cr-signalling AMFTrafficLoadReductionIndication: 99
        OverloadStartNSSAIList: {SLICES} reject-non-emergency-mo-dt 1""",
    "OverloadStop",
    f"UplinkRANConfigurationTransfer SONConfigurationTransferUL: {SON}",
    f"DownlinkRANConfigurationTransfer SONConfigurationTransferDL: {SON}",
]

NAS_TRANSPORT = [
    f"""Paging UEPagingIdentity: {S_TMSI} PagingDRX: v32 TAIListForPaging: {TAI} PagingPriority: priolevel8
        {FOR_PAGING} PagingOrigin: non-3gpp AssistanceDataForPaging: {NR_CGI} 4095 2 3 changed {CE}
        NB-IoT-Paging-eDRXInfo: hf1024 s16 NB-IoT-PagingDRX: rf1024 EUTRA-PagingeDRXInformation: hf256 s1
        NR-PagingeDRXInformation: hf1024 s32""",
    f"""InitialUEMessage {RAN_ID} {NAS} {LOCATION} RRCEstablishmentCause: mo-ExceptionData FiveG-S-TMSI: {S_TMSI}
        AMFSetID: 3f8/10 UEContextRequest: requested {NSSAI} SelectedPLMNIdentity: {PLMN} IABNodeIndication: true""",
    f"DownlinkNASTransport {IDS} OldAMF: amf0 {PRIORITY} {NAS} {RFSP} {UE_AMBR} {NSSAI} {RADIO}",
    f"UplinkNASTransport {IDS} {NAS} {LOCATION}",
    f"NASNonDeliveryIndication {IDS} {NAS} {CAUSE}",
    f"RerouteNASRequest {RAN_ID} {AMF_ID} NGAP-Message: fffe AMFSetID: 3f8/10 {NSSAI}",
]

CONTEXT = [
    f"""InitialContextSetupRequest {IDS} OldAMF: amf0 {UE_AMBR} {ASSISTANCE} GUAMI: {GUAMI}
        {PSR}SetupListCxtReq: 5 7e0044 {SETUP} {NSSAI} {CAPABILITIES} SecurityKey: {KEY}
        {RADIO} {RFSP} {IMEISV} {NAS} {INACTIVE} {FOR_PAGING}""",
    f"""InitialContextSetupResponse {IDS} {PSR}SetupListCxtRes: {SET_UP}
        {PSR}FailedToSetupListCxtRes: {FAILED} {DIAGNOSTICS}""",
    f"InitialContextSetupFailure {IDS} {PSR}FailedToSetupListCxtFail: {FAILED} {CAUSE} {DIAGNOSTICS}",
    f"UEContextReleaseRequest {IDS} {PSR}ListCxtRelReq: 5 255 {CAUSE}",
    f"UEContextReleaseCommand UE-NGAP-IDs: {AMF} {RAN} {CAUSE}",
    f"""UEContextReleaseComplete {IDS} {LOCATION} InfoOnRecommendedCellsAndRANNodesForPaging: {NR_CGI} 4095 {GNB} {TAI}
        {PSR}ListCxtRelCpl: 5 {PSR}ReleaseResponseTransfer: SecondaryRATUsageInformation: {USAGE} 6
        {DIAGNOSTICS} {CE}""",
    f"""UEContextModificationRequest {IDS} {PRIORITY} SecurityKey: {KEY} {RFSP} {UE_AMBR} {CAPABILITIES} {ASSISTANCE}
        NewAMF-UE-NGAP-ID: 1 {INACTIVE} NewGUAMI: {GUAMI}""",
    f"UEContextModificationResponse {IDS} RRCState: connected {LOCATION} {DIAGNOSTICS}",
    f"UEContextModificationFailure {IDS} {CAUSE} {DIAGNOSTICS}",
    f"RRCInactiveTransitionReport {IDS} RRCState: connected {LOCATION}",
    f"LocationReport {IDS} {LOCATION} LocationReportingRequestType: change-of-serve-cell cell",
    f"UETNLABindingReleaseRequest {IDS}",
    f"UERadioCapabilityInfoIndication {IDS} {RADIO} {FOR_PAGING} UERadioCapability-EUTRA-Format: 7e0044",
    f"""SecondaryRATDataUsageReport {IDS} {PSR}SecondaryRATUsageList: 5 {USAGE}
        HandoverFlag: handover-preparation {LOCATION}""",
]

SESSIONS = [
    f"{PSR}SetupRequest {IDS} {PRIORITY} {NAS} {PSR}SetupListSUReq: 5 7e0044 {SETUP} {UE_AMBR}",
    f"""{PSR}SetupResponse {IDS} {PSR}SetupListSURes: {SET_UP} {PSR}FailedToSetupListSURes: {FAILED}
        {DIAGNOSTICS} {LOCATION}""",
    f"{PSR}ReleaseCommand {IDS} {PRIORITY} {NAS} {PSR}ToReleaseListRelCmd: {ENDED}",
    f"""{PSR}ReleaseResponse {IDS} {PSR}ReleasedListRelRes: 5 SecondaryRATUsageInformation: {USAGE}
        {LOCATION} {DIAGNOSTICS}""",
    f"""{PSR}ModifyRequest {IDS} {PRIORITY} {PSR}ModifyListModReq: 5 7e0044 PDUSessionAggregateMaximumBitRate: {AMBR}
        QosFlowAddOrModifyRequestList: {GBR_FLOW} QosFlowToReleaseList: {FAILED_FLOW} S-NSSAI: {SLICE}""",
    f"""{PSR}ModifyResponse {IDS} {PSR}ModifyListModRes: 5 {DOWNLINK} 2 {FAILED_FLOW}
        {PSR}FailedToModifyListModRes: {FAILED} {LOCATION} {DIAGNOSTICS}""",
    f"{PSR}Notify {IDS} {PSR}NotifyList: 5 2 not-fulfilled {PSR}ReleasedListNot: {ENDED} {LOCATION}",
    f"{PSR}ModifyIndication {IDS} {PSR}ModifyListModInd: 5 {UPLINK} 1 {LOCATION}",
    f"""{PSR}ModifyConfirm {IDS} {PSR}ModifyListModCfm: 5 1 {UPLINK} {PSR}FailedToModifyListModCfm: {ENDED}
        {DIAGNOSTICS}""",
]

MOBILITY = [
    f"""HandoverRequired {IDS} {FROM_EPS} {CAUSE} TargetID: {GNB} {TAI}
        DirectForwardingPathAvailability: direct-path-available {PSR}ListHORqd: 5 direct-path-available {TO_TARGET}""",
    f"""HandoverCommand {IDS} {FROM_EPS} {PSR}HandoverList: 5 {FORWARDING} 1 {PSR}ToReleaseListHOCmd: {ENDED}
        {TO_SOURCE} {DIAGNOSTICS}""",
    f"HandoverPreparationFailure {IDS} {CAUSE} {DIAGNOSTICS} {FAILED_TO_SOURCE}",
    f"""HandoverRequest {AMF_ID} {FROM_EPS} {CAUSE} {UE_AMBR} {ASSISTANCE} {CAPABILITIES} {SECURITY} NASC: 7e0044
        {PSR}SetupListHOReq: 5 {SETUP} {NSSAI} {IMEISV} {TO_TARGET} {INACTIVE} GUAMI: {GUAMI}""",
    f"""HandoverRequestAcknowledge {IDS} {PSR}AdmittedList: 5 {DOWNLINK} {FORWARDING} 1 data-forwarding-accepted
        {FAILED_FLOW} {PSR}FailedToSetupListHOAck: {FAILED} {TO_SOURCE} {DIAGNOSTICS}""",
    f"HandoverFailure {AMF_ID} {CAUSE} {DIAGNOSTICS} {FAILED_TO_SOURCE}",
    f"HandoverNotify {IDS} {LOCATION}",
    f"""PathSwitchRequest {RAN_ID} Source{AMF_ID} {LOCATION} {CAPABILITIES} {PSR}ToBeSwitchedDLList: 5 {DOWNLINK} 1
        {PSR}FailedToSetupListPSReq: {ENDED}""",
    f"""PathSwitchRequestAcknowledge {IDS} {CAPABILITIES} {SECURITY} {PSR}SwitchedList: 5 {UPLINK}
        {PSR}ReleasedListPSAck: {ENDED} {NSSAI} {ASSISTANCE} {INACTIVE} {DIAGNOSTICS}""",
    f"PathSwitchRequestFailure {IDS} {PSR}ReleasedListPSFail: {ENDED} {DIAGNOSTICS}",
    f"HandoverCancel {IDS} {CAUSE}",
    f"HandoverCancelAcknowledge {IDS} {DIAGNOSTICS}",
    f"UplinkRANStatusTransfer {IDS} {STATUS}",
    f"DownlinkRANStatusTransfer {IDS} {STATUS}",
]

NODES = [
    *(f"{PLMN} {bits}" for bits in ("ffffffff/32", "1/20", "2/18", "3/21", "4/16")),
    f"GlobalTNGF-ID: {PLMN} 5/32",
    f"GlobalTWIF-ID: {PLMN} 6/32",
    f"GlobalW-AGF-ID: {PLMN} 7/16",
]

LOCATIONS = [
    f"{EUTRA_CGI} {TAI} 00000001 PSCellInformation: {NR_CGI}",
    f"{IP} 1194 TAI: {TAI}",
    f"UserLocationInformationTNGF: fffe {IP} 01f4 TAI: {TAI}",
    f"UserLocationInformationTWIF: fffe {IP} 01f4 TAI: {TAI}",
    "UserLocationInformationW-AGF: fffe pon",
    "UserLocationInformationW-AGF: fffe",
    "UserLocationInformationW-AGF: GlobalCable-ID: fffe",
]

ALTERNATIVES = [
    "NGReset Cause: om-intervention ResetType: reset-all",
    f"UEContextReleaseCommand UE-NGAP-IDs: {AMF} Cause: uE-not-in-PLMN-serving-area",
    f"""HandoverRequired {IDS} {TO_EPS} Cause: semantic-error TargetID: {NG_ENB} {PLMN} 1234
        {PSR}ListHORqd: 5 direct-path-available {TO_TARGET}""",
    *(f"RANConfigurationUpdate GlobalRANNodeID: {node}" for node in NODES),
    *(f"HandoverNotify {IDS} UserLocationInformation: {location}" for location in LOCATIONS),
]

EXPECTED = INTERFACE + NAS_TRANSPORT + CONTEXT + SESSIONS + MOBILITY + ALTERNATIVES
