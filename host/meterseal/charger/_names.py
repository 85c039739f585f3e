"""What KEPCO's fields and GS Caltex's elements are called, and their default order. A configuration replaces either."""

SKIP = "-"

# Table 12 in its order: each field's name here, and whether it may be empty.
_TABLE_12 = {
    "STAT_UPDATE_DATETIME": ("updated_at", False), "CP_STAT": ("state", False), "MEMBER_CARD_NO": ("card", True),
    "CAR_NO": ("vehicle_number", True), "CHARGE_TYPE": ("charge_type", False),
    "CHARGE_REQ_CFM_MTHD": ("request_kind", True), "CHARGE_REQ_KWH": ("requested_wh", True),
    "CHARGE_REQ_AMT": ("requested_won", True), "PAY_MTHD": ("payment", False),
    "CHARGE_ST_DATETIME": ("started_at", True), "WRK_EXE_RATE": ("progress_rate", False),
    "CURENT_KWH": ("interval_wh", False), "CURENT_AMT": ("interval_won", False), "CURENT_UCOST": ("price", False),
    "BIL_CUST_NO": ("customer_number", True), "ELE_USE_REQ_NM": ("customer_name", True),
    "CHARGE_MODE": ("charge_mode", False), "BAT_STAT": ("battery_state", True), "BAT_CAPA": ("battery_capacity", True),
    "BAT_RMNKWH": ("battery_remaining", True), "BAT_VOLT": ("battery_voltage", True),
    "BAT_CUR": ("battery_current", True), "PWM_KW": ("load_control", False), "CHARGE_ACUM_TIME": ("duration", True),
    "CAR_KND": ("vehicle_kind", True), "CAR_SOC": ("soc", True), "END_FOCAST_DATETIME": ("expected_end", True),
    "OUTLET_ID": ("outlet", False), "OUTLET_TYPE": ("outlet_type", False), "ACUM_KWH": ("energy_wh", False),
    "ACUM_AMT": ("cost_won", False),
}  # fmt: skip
NEVER_EMPTY = frozenset(name for name, (_, may_be_empty) in _TABLE_12.items() if not may_be_empty)

# Table 19 describes the others in words, so their names are ours.
KEPCO_FIELDS = {name: ours for name, (ours, _) in _TABLE_12.items()} | {
    "AUTH_KEY": "secret", "SERVER_DATETIME": "server_time", "FIRM_VERSION": "version", "TERMINAL_IP": "terminal_ip",
    "VAN_IP": "van_ip", "CTL_ST_DATETIME": "control_from", "CTL_END_DATETIME": "control_until", "CTL_CODE": "setting",
    "FAULT_DATETIME": "raised_at", "FAULT_END_DATETIME": "cleared_at", "FAULT_CODE": "alarm", "UCOST_LIST": "prices",
    "UCOST_DATETIME": "valid_from", "CERT_RESULT": "authorised", "MEMBER_ORG_CODE": "organisation",
    "CHARGE_END_DATETIME": "ended_at", "CHARGE_END_STAT": "end_reason", "CARD_INFO": "payment_card",
    "CARD_UPDATE_DATETIME": "cards_updated_at", "APRV_TYPE": "approval_type", "APRV_NO": "approval",
    "APRV_AMT": "approved_won", "CANCEL_AMT": "cancelled_won", "PAY_STAT": "payment_state", "PAY_DATETIME": "paid_at",
    "FIRM_SIZE": "size", "FIRM_OFFSET": "offset", "FIRM_DATA": "block", "CONFIG": "parameters", "ERROR_CODE": "error",
}  # fmt: skip

_REQUESTS = {
    "GLOB_STAT_PING": "STAT_UPDATE_DATETIME CP_STAT",
    "GLOB_INIT_START": "AUTH_KEY",
    "GLOB_INIT_END": "AUTH_KEY",
    "PAYM_STAT_INFO": "TERMINAL_IP VAN_IP FIRM_VERSION",
    "GLOB_TIME_SYNC": "FIRM_VERSION",
    "GLOB_CHARGE_CTL": "CTL_ST_DATETIME CTL_END_DATETIME CTL_CODE",
    "GLOB_FAULT_EVENT": "FAULT_DATETIME FAULT_END_DATETIME FAULT_CODE",
    "INFO_CHARGEUCOST_REQ": "CHARGE_TYPE",
    "EV_MEMB_CERT": "MEMBER_CARD_NO",
    "EV_CHARGE_STAT": " ".join(_TABLE_12),
    "EV_CHARGE_END": "CHARGE_ST_DATETIME CHARGE_END_DATETIME CHARGE_TYPE ACUM_KWH CHARGE_ACUM_TIME ACUM_AMT PAY_MTHD "
    "CHARGE_END_STAT MEMBER_CARD_NO OUTLET_TYPE",
    "GLOB_CARD_INFO": "CARD_UPDATE_DATETIME",
    "GLOB_CARD_APRV": "APRV_TYPE ACUM_KWH ACUM_AMT CARD_INFO APRV_NO APRV_AMT CANCEL_AMT PAY_STAT PAY_DATETIME",
    "GLOB_FIRM_UPDATE": "FIRM_VERSION FIRM_OFFSET",
    "GLOB_CP_CONFIG": "CONFIG",
}
_REPLIES = {
    "GLOB_INIT_START": "SERVER_DATETIME",
    "GLOB_INIT_END": "SERVER_DATETIME",
    "GLOB_TIME_SYNC": "SERVER_DATETIME",
    "INFO_CHARGEUCOST_REQ": "CHARGE_TYPE UCOST_LIST UCOST_DATETIME",
    "EV_MEMB_CERT": "MEMBER_CARD_NO CERT_RESULT MEMBER_ORG_CODE CURENT_UCOST",
    "GLOB_CARD_INFO": "MEMBER_CARD_NO CARD_INFO CERT_RESULT CARD_UPDATE_DATETIME",
    "GLOB_FIRM_UPDATE": "FIRM_SIZE FIRM_OFFSET FIRM_DATA",
}
KEPCO_REQUESTS = {command: tuple(names.split()) for command, names in _REQUESTS.items()}
KEPCO_REPLIES = {command: tuple(_REPLIES.get(command, "").split()) for command in _REQUESTS}

GS_ELEMENTS = {
    "root": "Message", "result": "Result", "mode": "Mode", "status": "Status", "outlet": "Outlet", "card": "CardNo",
    "authorised": "Authorised", "request_kind": "RequestKind", "requested_wh": "RequestedEnergy",
    "requested_won": "RequestedAmount", "payment": "PayMethod", "soc": "Soc", "energy_wh": "Energy",
    "cost_won": "Amount", "price": "UnitPrice", "started_at": "StartTime", "ended_at": "EndTime",
    "duration": "Duration", "end_reason": "EndReason", "approval": "ApprovalNo", "raised_at": "AlarmTime",
    "alarm": "AlarmCode", "alarm_state": "AlarmState", "prices": "Price", "valid_from": "ValidFrom",
    "charge_type": "ChargeType", "version": "Version", "server_time": "ServerTime", "setting": "Setting",
    "size": "Size", "offset": "Offset", "block": "Block",
}  # fmt: skip
