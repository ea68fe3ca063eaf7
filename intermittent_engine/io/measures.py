"""Names of the things that stand beside demand in a table, and must not be taken for it."""

import re

from intermittent_engine.io.vocabulary import key, word_set, words

_PLANS = word_set("""
    forecast forecasts fcst fcast budget budgets prognose prognoza prevision previsions previsao
    previsione pronostico presupuesto
""")
_RECEIPTS = word_set("receipt receipts inbound purchase purchases")
_INWARD = word_set("in inward received return returns returned zugang eingang entrada entree")
_OUTWARD = word_set("""
    out outward outbound issue issues issued sale sales sold usage consumption demand actual actuals
    abgang ausgang verbrauch salida saida sortie
""")
_MONEY = word_set("""
    price prices cost costs revenue revenues turnover profit margin umsatz preis betrag kosten prix
    montant precio importe eur usd gbp chf
""")
_STOCK_AND_SUPPLY = word_set("""
    stock inventory hand bestand plan planned fc target value supply production backlog backorders
    coverage cover wert lead
""")
_MEASURES = _PLANS | _MONEY | _RECEIPTS | _STOCK_AND_SUPPLY
_QUALIFIERS = word_set("unit net gross sales on time amount closing opening goods")
_LOOKALIKES = word_set("salesreceipt cover lead")  # A sale that is paid at once, and two parts.
_SPLITS = word_set("""
    site location loc warehouse whs wh store shop branch plant depot dc outlet region country city
    market channel customer client account bin lager lagerort werk filiale kunde standort magasin
    almacen tienda cliente company state department dept division facility hub segment shift
    entrepot deposito loja magazzino zone area territory district province county org organisation
    organization office team dealer distributor retailer buyer salesperson salesman rep vendor
    supplier machine vehicle fleet size colour color niederlassung gebiet land sucursal agence
""")
_DOCUMENT = re.compile(
    "(transaction|ticket|invoice|receipt|document|doc|(work|sales|service)?order|job|bill|customer"
    "|ref|reference|beleg|rechnung|auftrags?|kunden?|commande|facture|pedido|factura|ordine)"
    "(id|no|nr|num|number|nummer)?"
)


def is_plan(name: str) -> bool:
    """As "Budget" and "Stat forecast" are, and a remark that speaks of one is not."""
    return not _PLANS.isdisjoint(words(name)) and len(words(name)) <= 3


def is_money(name: str) -> bool:
    return not _MONEY.isdisjoint(words(name))


def is_other_measure(name: str) -> bool:
    """Whether a name speaks of a figure by item and period that is not demand."""
    return not _MEASURES.isdisjoint(words(name))


def is_only_a_measure(name: str) -> bool:
    """As "Unit price" and "Sales value" are, and the item "Price tag" is not."""
    is_measure = is_other_measure(name) or key(name) == "amount"
    is_measure &= key(name) not in _LOOKALIKES
    return is_measure and (_MEASURES | _QUALIFIERS).issuperset(words(name))


def is_receipt(name: str) -> bool:
    return is_only_a_measure(name) and not _RECEIPTS.isdisjoint(words(name))


def is_inward(name: str) -> bool:
    """Whether a type of movement adds to stock, if it is one: "IN" may also be Indiana."""
    return key(name) in _INWARD


def is_outward(name: str) -> bool:
    """Whether a name speaks of units that left, as "Stock issues" does and "Sales value" not."""
    found = set(words(name))
    return bool(found & _OUTWARD) and not found & (_PLANS | _MONEY | {"value", "wert"})


def may_be_demand(name: str) -> bool:
    """Of a table's only figure. Customers make purchases too."""
    return is_outward(name) or key(name) in ("purchases", "production")


def splits_demand(name: str) -> bool:
    """Whether a name speaks of where, for whom or in what variant, so that its rows add up."""
    return not _SPLITS.isdisjoint(words(name)) and "type" not in words(name)


def is_document(name: str) -> bool:
    return _DOCUMENT.fullmatch(key(name)) is not None
