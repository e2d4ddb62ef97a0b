//! Mobility management messages (TS 24.501 8.2).

use amfset_types::{PduSessionId, Snssai, Tai};
use bytes::Bytes;
use oxirush_nas::nas_5gs as wire;

use crate::{
    DecodeError, EncodeError,
    codec::{self, messages},
    ie::*,
};

pub(crate) const DISCRIMINATOR: u8 = 0x7e;

impl Message {
    /// The message types that a receiver needs to know when the rest of a message cannot be read.
    pub const REGISTRATION_REQUEST: u8 = 0x41;
    pub const SERVICE_REQUEST: u8 = 0x4c;
    pub const CONTROL_PLANE_SERVICE_REQUEST: u8 = 0x4f;

    /// Reads a plain message; see [`Pdu`](crate::Pdu) for one that may be protected.
    pub fn decode(octets: &[u8]) -> Result<Self, DecodeError> {
        let &[discriminator, header, message_type, ..] = octets else { return Err(DecodeError::TooShort) };
        if discriminator != DISCRIMINATOR || header & 0xf != 0 {
            return Err(DecodeError::BadHeader);
        }
        match wire::Nas5gsMessage::decode(octets).map_err(|error| DecodeError::from_wire(error, message_type))? {
            wire::Nas5gsMessage::Gmm(_, message) => Self::from_wire(&message, message_type),
            _ => Err(DecodeError::BadHeader),
        }
    }

    pub fn encode(&self) -> Result<Bytes, EncodeError> {
        codec::encode(wire::Nas5gsMessage::new_5gmm(self.to_wire()))
    }
}

messages! {
    /// A plain 5GMM message.
    Message = Nas5gmmMessage;

    /// 8.2.1.
    AuthenticationRequest = AuthenticationRequest(NasAuthenticationRequest) {
        ksi: Ksi = ngksi,
        abba: Bytes = abba,
    } optional {
        rand: [u8; 16] = authentication_parameter_rand,
        autn: [u8; 16] = authentication_parameter_autn,
        eap: Bytes = eap_message,
    }

    /// 8.2.2.
    AuthenticationResponse = AuthenticationResponse(NasAuthenticationResponse) {} optional {
        res_star: [u8; 16] = authentication_response_parameter,
        eap: Bytes = eap_message,
    }

    /// 8.2.3.
    AuthenticationResult = AuthenticationResult(NasAuthenticationResult) {
        ksi: Ksi = ngksi,
        eap: Bytes = eap_message,
    } optional {
        abba: Bytes = abba,
    }

    /// 8.2.4.
    AuthenticationFailure = AuthenticationFailure(NasAuthenticationFailure) {
        cause: Cause = fgmm_cause,
    } optional {
        auts: [u8; 14] = authentication_failure_parameter,
    }

    /// 8.2.5.
    AuthenticationReject = AuthenticationReject(NasAuthenticationReject) {} optional {
        eap: Bytes = eap_message,
    }

    /// 8.2.6.
    RegistrationRequest = RegistrationRequest(NasRegistrationRequest) {
        registration_type: RegistrationType = fgs_registration_type,
        ksi: Ksi = ngksi,
        identity: MobileIdentity = fgs_mobile_identity,
    } optional {
        capability: MmCapability = fgmm_capability,
        security_capability: SecurityCapability = ue_security_capability,
        requested_nssai: Vec<Snssai> = requested_nssai,
        last_visited_tai: Tai = last_visited_registered_tai,
        uplink_data_status: SessionSet = uplink_data_status,
        session_status: SessionSet = pdu_session_status,
        mico: Mico = mico_indication,
        allowed_session_status: SessionSet = allowed_pdu_session_status,
        drx: u8 = requested_drx_parameters,
        update_type: UpdateType = fgs_update_type,
        /// The whole message, ciphered, when this one has only the cleartext IEs (4.4.6).
        container: Bytes = nas_message_container,
        extended_drx: ExtendedDrx = requested_extended_drx_parameters,
        /// The Active Time that the UE asks for.
        t3324: GprsTimer3 = t3324_value,
    }

    /// 8.2.7.
    RegistrationAccept = RegistrationAccept(NasRegistrationAccept) {
        /// The accesses over which the UE is registered.
        result: Accesses = fgs_registration_result,
    } optional {
        guti: amfset_types::Guti = fg_guti,
        tai_list: Vec<Tai> = tai_list,
        allowed_nssai: Vec<Snssai> = allowed_nssai,
        rejected_nssai: Vec<RejectedSnssai> = rejected_nssai,
        features: NetworkFeatures = fgs_network_feature_support,
        session_status: SessionSet = pdu_session_status,
        /// The sessions whose user plane could not be set up again.
        reactivation_result: SessionSet = pdu_session_reactivation_result,
        mico: Mico = mico_indication,
        t3512: GprsTimer3 = t3512_value,
        non_3gpp_deregistration_timer: GprsTimer2 = non_3gpp_de_registration_timer_value,
        drx: u8 = negotiated_drx_parameters,
        extended_drx: ExtendedDrx = negotiated_extended_drx_parameters,
        /// The Service Gap.
        t3447: GprsTimer3 = t3447_value,
        /// The Active Time.
        t3324: GprsTimer3 = t3324_value,
    }

    /// 8.2.8.
    RegistrationComplete = RegistrationComplete(NasRegistrationComplete) {} optional {}

    /// 8.2.9.
    RegistrationReject = RegistrationReject(NasRegistrationReject) {
        cause: Cause = fgmm_cause,
    } optional {
        t3346: GprsTimer2 = t3346_value,
        rejected_nssai: Vec<RejectedSnssai> = rejected_nssai,
    }

    /// 8.2.10.
    UlNasTransport = UlNasTransport(NasUlNasTransport) {
        payload_type: PayloadType = payload_container_type,
        payload: Bytes = payload_container,
    } optional {
        session: PduSessionId = pdu_session_id,
        old_session: PduSessionId = old_pdu_session_id,
        request_type: RequestType = request_type,
        snssai: Snssai = s_nssai,
        dnn: Dnn = dnn,
        release_assistance: u8 = release_assistance_indication,
    }

    /// 8.2.11.
    DlNasTransport = DlNasTransport(NasDlNasTransport) {
        payload_type: PayloadType = payload_container_type,
        payload: Bytes = payload_container,
    } optional {
        session: PduSessionId = pdu_session_id,
        /// Why the payload, which is the UE's own, was not forwarded.
        cause: Cause = fgmm_cause,
        back_off: GprsTimer3 = back_off_timer_value,
    }

    /// 8.2.12.
    DeregistrationRequestFromUe = DeregistrationRequestUeOriginating(NasDeregistrationRequestUeOriginating) {
        deregistration_type: DeregistrationType = de_registration_type,
        ksi: Ksi = ngksi,
        identity: MobileIdentity = fgs_mobile_identity,
    } optional {}

    /// 8.2.13.
    DeregistrationAcceptToUe = DeregistrationAcceptUeOriginating(NasDeregistrationAcceptUeOriginating) {} optional {}

    /// 8.2.14.
    DeregistrationRequestToUe = DeregistrationRequestUeTerminated(NasDeregistrationRequestUeTerminated) {
        deregistration_type: DeregistrationType = de_registration_type,
    } optional {
        cause: Cause = fgmm_cause,
    }

    /// 8.2.15.
    DeregistrationAcceptFromUe = DeregistrationAcceptUeTerminated(NasDeregistrationAcceptUeTerminated) {} optional {}

    /// 8.2.16.
    ServiceRequest = ServiceRequest(NasServiceRequest) {
        ksi: Ksi = ngksi,
        service_type: ServiceType = service_type,
        s_tmsi: amfset_types::STmsi = fg_s_tmsi,
    } optional {
        uplink_data_status: SessionSet = uplink_data_status,
        session_status: SessionSet = pdu_session_status,
        allowed_session_status: SessionSet = allowed_pdu_session_status,
        /// The whole message, ciphered, when this one has only the cleartext IEs (4.4.6).
        container: Bytes = nas_message_container,
    }

    /// 8.2.17.
    ServiceAccept = ServiceAccept(NasServiceAccept) {} optional {
        session_status: SessionSet = pdu_session_status,
        /// The sessions whose user plane could not be set up again.
        reactivation_result: SessionSet = pdu_session_reactivation_result,
        reactivation_errors: Vec<(PduSessionId, Cause)> = pdu_session_reactivation_result_error_cause,
    }

    /// 8.2.18.
    ServiceReject = ServiceReject(NasServiceReject) {
        cause: Cause = fgmm_cause,
    } optional {
        session_status: SessionSet = pdu_session_status,
        t3346: GprsTimer2 = t3346_value,
    }

    /// 8.2.19.
    ConfigurationUpdateCommand = ConfigurationUpdateCommand(NasConfigurationUpdateCommand) {} optional {
        indication: ConfigurationUpdateIndication = configuration_update_indication,
        guti: amfset_types::Guti = fg_guti,
        tai_list: Vec<Tai> = tai_list,
        allowed_nssai: Vec<Snssai> = allowed_nssai,
        t3447: GprsTimer3 = t3447_value,
    }

    /// 8.2.20.
    ConfigurationUpdateComplete = ConfigurationUpdateComplete(NasConfigurationUpdateComplete) {} optional {}

    /// 8.2.21.
    IdentityRequest = IdentityRequest(NasIdentityRequest) {
        identity_type: IdentityType = identity_type,
    } optional {}

    /// 8.2.22.
    IdentityResponse = IdentityResponse(NasIdentityResponse) {
        identity: MobileIdentity = mobile_identity,
    } optional {}

    /// 8.2.25.
    SecurityModeCommand = SecurityModeCommand(NasSecurityModeCommand) {
        algorithms: Algorithms = selected_nas_security_algorithms,
        ksi: Ksi = ngksi,
        replayed_capability: SecurityCapability = replayed_ue_security_capabilities,
    } optional {
        imeisv_request: bool = imeisv_request,
        additional: AdditionalSecurityInformation = additional_5g_security_information,
        eap: Bytes = eap_message,
        abba: Bytes = abba,
    }

    /// 8.2.26.
    SecurityModeComplete = SecurityModeComplete(NasSecurityModeComplete) {} optional {
        imeisv: MobileIdentity = imeisv,
        /// The whole initial message, not ciphered a second time.
        container: Bytes = nas_message_container,
    }

    /// 8.2.27.
    SecurityModeReject = SecurityModeReject(NasSecurityModeReject) {
        cause: Cause = fgmm_cause,
    } optional {}

    /// 8.2.29.
    Status = FiveGmmStatus(NasFGmmStatus) {
        cause: Cause = fgmm_cause,
    } optional {}

    /// 8.2.30.
    ControlPlaneServiceRequest = ControlPlaneServiceRequest(NasControlPlaneServiceRequest) {
        service_type: ControlPlaneServiceType = control_plane_service_type,
        ksi: Ksi = ngksi,
    } optional {
        /// Ciphered if it is the only IE that is not cleartext (4.4.6).
        small_data: Bytes = ciot_small_data_container,
        payload_type: PayloadType = payload_container_type,
        payload: Bytes = payload_container,
        session: PduSessionId = pdu_session_id,
        session_status: SessionSet = pdu_session_status,
        uplink_data_status: SessionSet = uplink_data_status,
        /// The IEs that are not cleartext, ciphered, without a message header (4.4.6).
        container: Bytes = nas_message_container,
    }
}
