import pytest

from firmware_io.text import decode


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", "Größe ±½° m/s² Øster"),
        ("cp1252", "Température d’entrée,Vitesse génératrice,Azimut (°)"),
        ("cp1252", "Vindhastighed på nacelle,Geração"),
        ("cp850", "Zeit;Azimut [°];Beschleunigung längs [m/s²]"),
        ("cp850", "Azimuth (°)"),
        ("cp437", "Acc [m/s²],Größe"),
        ("mac_roman", "Azimut [°],Vitesse génératrice,Blattwinkel für"),
        ("cp1250", "Czas,Prędkość wirnika,Kąt łopaty"),
        ("cp1250", "Čas,Otáčky rotoru,Výkon"),
        ("cp1250", "Idő,Szélsebesség"),
        ("cp852", "Czas,Prędkość wirnika"),
        ("iso8859_2", "Prędkość,Kąt łopaty"),
        ("cp1254", "Rüzgar hızı,Güç,Açı değeri"),
        ("cp866", "Время,Скорость ротора"),
        ("koi8_r", "Время,Скорость ротора"),
        ("cp1251", "Время,Скорость ротора"),
        ("cp1253", "Ανεμογεννήτρια"),
        ("cp932", "時間,ロータ回転数"),
        ("gbk", "时间,叶轮转速,风机一号"),
        ("cp949", "시간,로터 속도"),
        ("big5", "風力發電機 轉速"),
    ],
)
def test_a_few_words_tell_the_code_page(encoding, text):
    assert decode(text.encode(encoding)) == text


def test_a_stray_byte_does_not_spoil_utf8():
    assert decode("Süd Øster ".encode() + "é".encode("cp1252")) == "Süd Øster é"
