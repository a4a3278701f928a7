"""The column names that the readers recognise. Case, spaces and punctuation do not count."""

from pyomo_dr.io.tables import columns as units
from pyomo_dr.io.tables.columns import Field

ARRIVAL = Field(
    "arrivaltime arrived startplugin plugin plugintime pluggedin connectiontime connecttime "
    "connected sessionstart startdatetime starttimestamp chargestart started created starttime "
    "start startdate begin transactionstart connectionstartdatetime startedat startzeit "
    "heurededebut heuredebut datededebutdecharge debutdecharge debutdelasession debutsession "
    "debut datededebut datedebut",
    units.HOURS,
)
DEPARTURE = Field(
    "departuretime departed endplugout plugout plugouttime unplugged unplugtime disconnecttime "
    "disconnectiontime disconnected sessionend enddatetime endtimestamp chargeend ended endtime "
    "stoptime end enddate stop transactionstop transactionend connectionenddatetime endedat "
    "finished endzeit heuredefin heurefin datedefindecharge findecharge findelasession finsession "
    "fin datedefin datefin",
    units.HOURS,
)
ENERGY = Field(
    "deliveredenergy energydelivered kwhdelivered delivered totalenergy energytotal kwhtotal "
    "chargedenergy energycharged energyconsumed consumption total el energysupplied consum kwh "
    "energie geladeneenergie energieconsommee energiedelivree energietotale consommation",
    units.ENERGY,
)
MAX_POWER = Field(
    "maximumpower powermax pmax ratedpower chargerpower powerrating power", units.POWER
)
IDS = Field("id sessionid loadid transactionid deviceid name")

BY_ARGUMENT = {
    "ids": IDS,
    "arrival": ARRIVAL,
    "departure": DEPARTURE,
    "energy": ENERGY,
    "max_power": MAX_POWER,
    "min_power": Field("minimumpower powermin pmin", units.POWER),
    "ramp": Field("ramprate ramplimit", units.RAMP),
    "capacity": Field("energycapacity batterycapacity", units.ENERGY),
    "max_charge": Field("maxchargepower chargepower", units.POWER),
    "max_discharge": Field("maxdischargepower dischargepower", units.POWER),
    "initial": Field("initialenergy", units.ENERGY),
    "final": Field("finalenergy", units.ENERGY),
    "final_max": Field("", units.ENERGY),
    "min_energy": Field("minimumenergy", units.ENERGY),
    "max_energy": Field("maximumenergy", units.ENERGY),
    "max_throughput": Field("throughput", units.ENERGY),
    "taper_from": Field("", units.SHARE),
    "drain": Field("", units.POWER),
    "gains": Field("heatgains", units.POWER),
    "demand": Field("", units.POWER),
    "delay": Field("maxdelay", units.HOURS),
    "advance": Field("maxadvance", units.HOURS),
    **dict.fromkeys(
        ("wear_cost", "final_value", "shortfall_cost", "shift_cost", "curtail_cost"),
        Field("", units.PRICE),
    ),
    "retention": Field("", units.SHARE),
    "charge_efficiency": Field("chargingefficiency", units.SHARE),
    "discharge_efficiency": Field("dischargingefficiency", units.SHARE),
    "resistance": Field("thermalresistance", units.RESISTANCE),
    "capacitance": Field("thermalcapacitance", units.CAPACITANCE),
    "rated_power": Field("maxpower power", units.POWER),
    "mass_resistance": Field("", units.RESISTANCE),
    "mass_capacitance": Field("", units.CAPACITANCE),
    **dict.fromkeys(("heating_power", "cooling_power"), Field("", units.POWER)),
    "min_temperature": Field("minimumtemperature", units.CELSIUS),
    "max_temperature": Field("maximumtemperature", units.CELSIUS),
    "cop": Field("coefficientofperformance", {}),
    "setpoint": Field("", units.CELSIUS),
    "deadband": Field("", {**units.CELSIUS, "k": 1.0}),
    "ambient": Field("ambienttemperature", units.CELSIUS),
}
ROOM_TEMPERATURES = {
    "initial": Field("initialtemperature", units.CELSIUS),
    "final": Field("finaltemperature", units.CELSIUS),
    **dict.fromkeys(("mass_initial", "final_min", "final_max"), Field("", units.CELSIUS)),
}
